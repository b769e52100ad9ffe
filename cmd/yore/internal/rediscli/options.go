package rediscli

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/internal/codec/resp"
)

// A message is an error in the words that redis-cli prints.
type message string

func (m message) Error() string { return string(m) }

func messagef(format string, args ...any) error { return message(fmt.Sprintf(format, args...)) }

type options struct {
	host, socket, network string
	port, db              int
	user, password        *string // nil if not given, which differs from empty
	timeout               time.Duration
	tls                   tlsOptions
	resp2, resp3, cluster bool

	askPassword, noAuthWarning bool
	help, version              bool

	printer
	showPushes, failOnError bool

	repeat      int // negative for ever
	interval    time.Duration
	quotedInput bool
	stdinLast   bool
	stdinTag    *string

	script      string
	scan, pipe  bool
	pattern     *string
	count       int
	pipeTimeout time.Duration

	command []string
}

// A flag takes a value if it has a name for one.
type flag struct {
	names, value, usage string
	set                 func(value string) error
}

func (o *options) flags() []flag {
	return []flag{
		{"-h", "HOST", "The server's host (127.0.0.1)", text(&o.host)},
		{"-p", "PORT", "The server's port (6379)", number(&o.port)},
		{"-s", "PATH", "A Unix socket, in place of the host and port", text(&o.socket)},
		{"-u", "URL", "redis://user:password@host:port/db, or rediss://… for TLS", o.setURL},
		{"-4", "", "Use IPv4", constant(&o.network, "tcp4")},
		{"-6", "", "Use IPv6", constant(&o.network, "tcp6")},
		{"-t", "SECONDS", "Time limit for connecting (none)", seconds(&o.timeout)},
		{"-a --pass", "PASSWORD", "The password. REDISCLI_AUTH keeps it out of the list of processes", optional(&o.password)},
		{"--user", "NAME", "The ACL user whose password it is", optional(&o.user)},
		{"--askpass", "", "Read the password from standard input", constant(&o.askPassword, true)},
		{"--no-auth-warning", "", "Do not warn of a password among the arguments", constant(&o.noAuthWarning, true)},
		{"-n", "DB", "The database", number(&o.db)},
		{"-2", "", "Speak RESP2, which is the default except for JSON", constant(&o.resp2, true)},
		{"-3", "", "Speak RESP3", constant(&o.resp3, true)},
		{"-c", "", "Follow a cluster's redirects", constant(&o.cluster, true)},
		{"--tls", "", "Use TLS", constant(&o.tls.on, true)},
		{"--cacert", "FILE", "Authorities to trust in place of the system's", text(&o.tls.authorityFile)},
		{"--cacertdir", "FOLDER", "A folder of such files", text(&o.tls.authorityDir)},
		{"--cert", "FILE", "A certificate to show", text(&o.tls.certFile)},
		{"--key", "FILE", "That certificate's private key", text(&o.tls.keyFile)},
		{"--sni", "NAME", "The server name to ask for", text(&o.tls.serverName)},
		{"--insecure", "", "Trust any certificate", constant(&o.tls.insecure, true)},
		{"--raw", "", "Write values as their bytes, even to a terminal", constant(&o.format, raw)},
		{"--no-raw", "", "Write values quoted and numbered, even to a pipe", constant(&o.format, numbered)},
		{"--csv", "", "Write each reply as a line of CSV", constant(&o.format, csv)},
		{"--json", "", "Write each reply as a line of JSON", constant(&o.format, json)},
		{"-d", "TEXT", "What separates the values of a raw reply (a newline)", text(&o.betweenValues)},
		{"-D", "TEXT", "What ends a raw reply (a newline)", text(&o.afterReply)},
		{"--show-pushes", "yes|no", "Write RESP3 pushes (on a terminal)", o.setShowPushes},
		{"-e", "", "After an error reply, exit with status 1", constant(&o.failOnError, true)},
		{"-r", "TIMES", "Repeat the command; -1 is for ever", number(&o.repeat)},
		{"-i", "SECONDS", "Wait after each command", seconds(&o.interval)},
		{"-x", "", "Add standard input as the last argument", constant(&o.stdinLast, true)},
		{"-X", "WORD", "Put standard input in place of this argument", optional(&o.stdinTag)},
		{"--quoted-input", "", "Read quotes and escapes in the arguments", constant(&o.quotedInput, true)},
		{"--eval", "FILE", "Run a Lua script. The arguments are its keys, a comma, and the rest", text(&o.script)},
		{"--scan", "", "List the keys", constant(&o.scan, true)},
		{"--pattern", "PATTERN", "List only the keys that match", optional(&o.pattern)},
		{"--quoted-pattern", "PATTERN", "A pattern with quotes and escapes", o.setQuotedPattern},
		{"--count", "N", "The COUNT of each SCAN", number(&o.count)},
		{"--pipe", "", "Send standard input as it is, and count the replies", constant(&o.pipe, true)},
		{"--pipe-timeout", "SECONDS", "Then give up after this long without a reply (30); 0 is never", seconds(&o.pipeTimeout)},
		{"--verbose", "", "Has no effect", func(string) error { return nil }},
		{"--version -v", "", "Print the version", constant(&o.version, true)},
		{"--help", "", "Print this help", constant(&o.help, true)},
	}
}

// missingFlags are those that only the real program has, with what to use in their place.
var missingFlags = map[string]string{
	"--cluster": "yore cluster", "--rdb": "yore export", "--functions-rdb": "FUNCTION DUMP",
	"--replica": "CHANGES", "--slave": "CHANGES", "--stat": "-r -1 -i 1 INFO", "--quoted-json": "--json",
	"--latency": "", "--latency-history": "", "--latency-dist": "", "--intrinsic-latency": "", "--lru-test": "",
	"--bigkeys": "", "--memkeys": "", "--memkeys-samples": "", "--hotkeys": "", "--keystats": "", "--keystats-samples": "",
	"--ldb": "", "--ldb-sync-mode": "", "--tls-ciphers": "", "--tls-ciphersuites": "",
}

// parseOptions reads flags up to the first word that is not one, where the command starts.
func parseOptions(args []string, onTerminal bool) (*options, error) {
	o := &options{
		host: "127.0.0.1", port: 6379, network: "tcp", repeat: 1, pipeTimeout: 30 * time.Second,
		printer: printer{format: raw, betweenValues: "\n", afterReply: "\n"}, showPushes: onTerminal,
	}
	if onTerminal {
		o.format = numbered
	}
	flags := o.flags()
	for len(args) > 0 && strings.HasPrefix(args[0], "-") && !o.help && !o.version {
		name, value := args[0], ""
		if args = args[1:]; name == "-h" && len(args) == 0 {
			name = "--help"
		}
		i := slices.IndexFunc(flags, func(f flag) bool { return slices.Contains(strings.Fields(f.names), name) })
		if i < 0 || flags[i].value != "" && len(args) == 0 {
			return nil, unknownFlag(name)
		}
		if flags[i].value != "" {
			value, args = args[0], args[1:]
		}
		if err := flags[i].set(value); errors.Is(err, errValue) {
			return nil, messagef("Invalid value for %s: %s", name, display.Quote(value))
		} else if err != nil {
			return nil, err
		}
	}
	o.command = args
	return o, o.check()
}

func unknownFlag(name string) error {
	switch instead, missing := missingFlags[name]; {
	case instead != "":
		return messagef("This client is Yore's, and has no %s. Use %s.", name, instead)
	case missing:
		return messagef("This client is Yore's, and has no %s.", name)
	}
	return messagef("Unrecognized option or bad number of args for: '%s'", display.Escape(name))
}

func (o *options) check() error {
	switch {
	case o.cluster && o.socket != "":
		return message("Options -c and -s are mutually exclusive.")
	case o.resp2 && o.resp3:
		return message("Options -2 and -3 are mutually exclusive.")
	case o.stdinLast && o.stdinTag != nil:
		return message("Options -x and -X are mutually exclusive.")
	}
	return nil
}

func (o *options) usage(program string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Usage: %s [FLAG...] [COMMAND [ARG...]]\n\nWith no command, it takes commands from standard input, or at a prompt.\n\n", program)
	for _, f := range o.flags() {
		fmt.Fprintf(&b, "  %-25s %s\n", strings.ReplaceAll(f.names, " ", ", ")+" "+f.value, f.usage)
	}
	return b.String()
}

func constant[T any](field *T, value T) func(string) error {
	return func(string) error { *field = value; return nil }
}

func text(field *string) func(string) error {
	return func(value string) error { *field = value; return nil }
}

func optional(field **string) func(string) error {
	return func(value string) error { *field = &value; return nil }
}

// errValue is the error of a flag whose value has the wrong form.
var errValue = errors.New("invalid value")

// number takes an empty value as 0, because scripts pass variables that are not set.
func number(field *int) func(string) error {
	return func(value string) (err error) {
		if *field, err = strconv.Atoi(cmp.Or(strings.TrimSpace(value), "0")); err != nil {
			return errValue
		}
		return nil
	}
}

func seconds(field *time.Duration) func(string) error {
	return func(value string) error {
		n, err := strconv.ParseFloat(value, 64)
		if err != nil || math.IsNaN(n) || n < 0 || n > math.MaxInt32 {
			return errValue
		}
		*field = time.Duration(n * float64(time.Second))
		return nil
	}
}

func (o *options) setShowPushes(value string) error {
	value = strings.ToLower(value)
	if o.showPushes = strings.HasPrefix(value, "y"); !o.showPushes && !strings.HasPrefix(value, "n") {
		return errValue
	}
	return nil
}

func (o *options) setQuotedPattern(value string) error {
	pattern, ok := unquote(value)
	if !ok {
		return message("Invalid quoted string specified for --quoted-pattern.")
	}
	o.pattern = &pattern
	return nil
}

func unquote(quoted string) (string, bool) {
	words, err := resp.SplitInline([]byte(quoted))
	if err != nil || len(words) != 1 {
		return "", false
	}
	return string(words[0]), true
}

// setURL changes only what the URL gives. It is not read by package url, because here a
// lone name before the @ is a password, and a password may hold a bare / or #.
func (o *options) setURL(value string) error {
	scheme, rest, ok := strings.Cut(value, "://")
	switch scheme = strings.ToLower(scheme); {
	case ok && (scheme == "rediss" || scheme == "valkeys"):
		o.tls.on = true
	case !ok || scheme != "redis" && scheme != "valkey":
		return message("Invalid URI scheme")
	}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		if err := o.setCredentials(rest[:at]); err != nil {
			return err
		}
		rest = rest[at+1:]
	}
	rest, _, _ = strings.Cut(rest, "?")
	address, db, _ := strings.Cut(rest, "/")
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.Trim(address, "[]")
	}
	o.host = cmp.Or(host, o.host)
	if port != "" && number(&o.port)(port) != nil || db != "" && number(&o.db)(db) != nil {
		return message("Invalid port or database in the URI") // which is not repeated, for its password
	}
	return nil
}

func (o *options) setCredentials(encoded string) error {
	var parts []string
	for _, part := range strings.SplitN(encoded, ":", 2) {
		decoded, err := url.PathUnescape(part)
		if err != nil {
			return message("Illegal character in URI encoding")
		}
		parts = append(parts, decoded)
	}
	o.password = &parts[len(parts)-1]
	if len(parts) == 2 && parts[0] != "" {
		o.user = &parts[0]
	}
	return nil
}
