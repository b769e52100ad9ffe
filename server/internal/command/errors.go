package command

import (
	"bytes"
	"fmt"
)

// An Error is an error reply. It is sent unchanged, so it starts with its code, such as ERR.
type Error string

func (e Error) Error() string { return string(e) }

// Errors that several families use.
const (
	ErrSyntax     Error = "ERR syntax error"
	ErrNotInteger Error = "ERR value is not an integer or out of range"
	ErrNotFloat   Error = "ERR value is not a valid float"
	ErrOverflow   Error = "ERR increment or decrement would overflow"
	ErrNotFinite  Error = "ERR increment would produce NaN or Infinity"
	ErrNoSuchKey  Error = "ERR no such key"
	ErrNotInMulti Error = "ERR Command not allowed inside a transaction"
	ErrNoAuth     Error = "NOAUTH Authentication required."
	ErrInternal   Error = "ERR internal error: the server's log has the details"
)

// Errorf returns a reply with the code ERR.
func Errorf(format string, args ...any) error {
	return Error("ERR " + fmt.Sprintf(format, args...))
}

// ErrArity returns the error for a wrong number of arguments.
func ErrArity(cmd *Command) error {
	return Errorf("wrong number of arguments for '%s' command", cmd.FullName)
}

// MaxQuoted is how much of a client's text an error repeats.
const MaxQuoted = 128

// Truncate returns at most n bytes of arg, and stops at a NUL as Redis does.
func Truncate(arg []byte, n int) []byte {
	text, _, _ := bytes.Cut(arg[:min(len(arg), n)], []byte{0})
	return text
}

func errUnknownCommand(argv [][]byte) error {
	var args []byte
	for _, arg := range argv[1:] {
		if len(args) >= MaxQuoted {
			break
		}
		args = fmt.Appendf(args, "'%s' ", Truncate(arg, MaxQuoted-len(args)))
	}
	return Errorf("unknown command '%s', with args beginning with: %s", Truncate(argv[0], MaxQuoted), args)
}

func errUnknownSubcommand(argv [][]byte) error {
	return Errorf("unknown subcommand '%s'. Try %s HELP.", Truncate(argv[1], MaxQuoted), bytes.ToUpper(argv[0]))
}

// ErrSubcommandSyntax is Redis's answer when some subcommands get bad options.
func (c *Call) ErrSubcommandSyntax() error {
	return Errorf("unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", c.Argv[1], bytes.ToUpper(c.Argv[0]))
}

// ConflictCode starts the error of a write whose expected version is out of date.
const ConflictCode = "CONFLICT"
