package rediscli

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/term"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/shell"
	"github.com/yoredb/yore/internal/version"
)

// Run acts on the arguments of the program of that name, and returns the exit status.
func Run(program string, args []string) int {
	err := run(program, args)
	if status, ok := errors.AsType[cli.ExitStatus](err); ok {
		return int(status)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func run(program string, args []string) error {
	o, err := parseOptions(args, isTerminal(os.Stdout))
	switch {
	case err != nil:
		return err
	case o.help:
		_, err = fmt.Print(o.usage(program))
		return err
	case o.version:
		_, err = fmt.Printf("%s %s (Yore %s)\n", program, version.Redis, version.String())
		return err
	}
	c := &client{options: o, product: "Redis", in: bufio.NewReader(os.Stdin), out: os.Stdout, errOut: os.Stderr}
	variables := []string{"REDISCLI_AUTH"}
	if program == "valkey-cli" {
		c.product, variables = "Valkey", []string{"VALKEYCLI_AUTH", "REDISCLI_AUTH"}
	}
	defer c.disconnect()
	if err := c.findPassword(variables); err != nil {
		return err
	}
	switch {
	case c.pipe:
		return c.runPipe()
	case c.scan:
		return c.runScan()
	case c.script != "":
		return c.runScript()
	case len(c.command) > 0:
		return c.runCommand()
	case isTerminal(os.Stdin) && isTerminal(os.Stdout):
		return c.runPrompt()
	}
	return c.runLines()
}

// findPassword asks for the password, or else takes that of the flags or of the first variable that is set.
func (c *client) findPassword(variables []string) error {
	if c.password != nil && !c.noAuthWarning {
		fmt.Fprintln(c.errOut, "Warning: Using a password with '-a' or '-u' option on the command line interface may not be safe.")
	}
	for _, name := range variables {
		if value, set := os.LookupEnv(name); set && c.password == nil {
			c.password = &value
		}
	}
	if !c.askPassword {
		return nil
	}
	if !isTerminal(os.Stdin) {
		line, _ := c.in.ReadString('\n') // the server refuses a password that was cut short
		c.password = new(strings.TrimSuffix(line, "\n"))
		return nil
	}
	fmt.Fprint(c.errOut, "Please input password: ")
	typed, err := term.ReadPassword(int(os.Stdin.Fd()))
	fmt.Fprintln(c.errOut)
	c.password = new(string(typed))
	return err
}

func (c *client) runCommand() error {
	if err := c.tolerate(c.connect()); err != nil {
		return err
	}
	command := slices.Clone(c.command)
	for i := 0; c.quotedInput && i < len(command); i++ {
		var ok bool
		if command[i], ok = unquote(command[i]); !ok {
			fmt.Fprintln(c.out, "Invalid quoted string")
			return cli.ExitStatus(1)
		}
	}
	if c.stdinLast || c.stdinTag != nil {
		input, err := io.ReadAll(c.in)
		if err != nil {
			return messagef("Reading from standard input: %s", reason(err))
		}
		if c.stdinLast {
			command = append(command, string(input))
		} else if i := slices.Index(command, *c.stdinTag); i >= 0 {
			command[i] = string(input)
		} else {
			return message("Using -X option but stdin tag not match.")
		}
	}
	return c.issue(command, c.repeat)
}

func (c *client) runScript() error {
	if err := c.connect(); err != nil {
		return err
	}
	source, err := os.ReadFile(c.script)
	if err != nil {
		return messagef("Can't open file '%s': %s", c.script, reason(err))
	}
	args, keys := c.command, len(c.command)
	if comma := slices.Index(args, ","); comma >= 0 {
		args, keys = slices.Delete(args, comma, comma+1), comma
	}
	return c.issue(append([]string{"EVAL", string(source), strconv.Itoa(keys)}, args...), c.repeat)
}

func (c *client) runPrompt() error {
	history, set := os.LookupEnv("REDISCLI_HISTFILE")
	if !set {
		history = shell.DefaultHistoryPath()
	} else if history == os.DevNull {
		history = ""
	}
	sh := c.newShell(map[format]shell.Format{numbered: shell.Text, raw: shell.Raw, csv: shell.Raw, json: shell.JSON}[c.format])
	defer sh.Close()
	return sh.RunPrompt(context.Background(), history)
}

// describe prints the server's help on a topic.
func (c *client) describe(topic []string) error {
	sh := c.newShell(shell.Text)
	defer sh.Close()
	return sh.Run(context.Background(), append([]string{"HELP"}, topic...))
}

func (c *client) newShell(format shell.Format) *shell.Shell {
	server := shell.Server{DB: c.db}
	server.Network, server.Addr = c.endpoint()
	if c.user != nil {
		server.User = *c.user
	}
	if c.password != nil {
		server.Password = *c.password
	}
	if c.tls.on {
		server.TLS = func(string) (*tls.Config, error) { return c.tls.config() }
	}
	return shell.New(server, format, c.out, c.errOut)
}
