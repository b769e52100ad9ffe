package cli

import (
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/tidwall/redcon"

	"github.com/yoredb/yore/internal/settings"
)

// expect runs a command line, away from the developer's own settings, and
// matches its output against a pattern.
func expect(t *testing.T, line string, status int, pattern string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); regexp.MustCompile(`^(YORE_.*|TCP_PORT|HTTP_PORT|CAPACITY|MEMORY)$`).MatchString(name) {
			t.Setenv(name, "")
			if err := os.Unsetenv(name); err != nil {
				t.Fatal(err)
			}
		}
	}
	var b strings.Builder
	got := Run(strings.Fields(line), &b, &b)
	out := b.String()
	if got != status || !regexp.MustCompile(pattern).MatchString(out) {
		t.Errorf("yore %s: status %d, want %d and %q in:\n%s", line, got, status, pattern, out)
	}
	if strings.Contains(out, "SECRET") || (got != 0 && strings.Count(out, "\n") != 1) {
		t.Errorf("yore %s said too much:\n%s", line, out)
	}
}

func TestFlags(t *testing.T) {
	expect(t, "version", 0, `^yore \d`)
	expect(t, "settings --ephemeral --port 0", 0, `ephemeral +flag --ephemeral +yes`)
	expect(t, "settings --appendonly no", 0, `snapshot-interval +default +1m\n`)
	expect(t, "settings --appendonly=no", 0, `appendonly +flag --appendonly +no`)
	expect(t, "settings --bind -::1", 0, `flag --bind +-::1\n`)
	expect(t, "settings --requirepass SECRET", 0, `requirepass +\(hidden\)`)
	expect(t, "settings --masterauth SECRET", 0, `masterauth +\(hidden\)`)
	expect(t, "settings --cluster-secret SECRET-of-16-bytes", 0, `cluster-secret +\(hidden\)`)
	expect(t, "settings --user SECRET", 0, `--user +\(hidden\)`)
	expect(t, "settings --masterauth=", 0, `--masterauth +\(none\)`)
	expect(t, "settings --dir a\x1b[2J", 0, `a\\x1b\[2J`)
}

func TestFailuresAreOneLine(t *testing.T) {
	expect(t, "setings", 1, `unknown command "setings"`)
	expect(t, "settings --appendonly maybe", 1, `flag --appendonly: invalid appendonly "maybe"`)
	expect(t, "settings --requirepas=SECRET", 1, `unknown flag: --requirepas `)
	expect(t, "settings -requirepass=SECRET", 1, `unknown shorthand flag`)
	expect(t, "settings ---requirepass=SECRET", 1, `bad flag syntax`)
	expect(t, "settings --requirepass my SECRET", 1, `takes only flags`)
	expect(t, "settings --port --requirepass=SECRET", 1, `--port needs a value`)
}

func TestPing(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	stopped := make(chan error, 1)
	go func() { stopped <- redcon.Serve(ln, demandPassword, nil, nil) }()
	_, port, _ := net.SplitHostPort(ln.Addr().String())

	expect(t, "ping --requirepass SECRET --port "+port, 0, `^PONG\n$`)
	expect(t, "ping --port "+port, 0, `wants a password`)
	expect(t, "ping --requirepass SECRET2 --port "+port, 1, `refused the password`)
	ln.Close()
	if err := <-stopped; err != nil {
		t.Fatal(err)
	}
	expect(t, "ping --port "+port, 1, `no server answers at 127.0.0.1:`+port)
}

func demandPassword(conn redcon.Conn, cmd redcon.Command) {
	switch name := strings.ToLower(string(cmd.Args[0])); {
	case name == "auth" && string(cmd.Args[1]) == "SECRET":
		conn.SetContext(true)
		conn.WriteString("OK")
	case name == "auth":
		conn.WriteError("WRONGPASS invalid username-password pair or user is disabled.")
	case name != "ping":
		conn.WriteError("ERR unknown command")
	case conn.Context() == nil:
		conn.WriteError("NOAUTH Authentication required.")
	default:
		conn.WriteString("PONG")
	}
}

func TestPingTarget(t *testing.T) {
	for _, c := range []struct{ bind, socket, host, want string }{
		{"* -::*", "", "", "127.0.0.1:7"},
		{"::*", "", "", "[::1]:7"},
		{"127.0.0.2", "", "", "127.0.0.2:7"},
		{"*", "y.sock", "", "y.sock"},
		{"*", "y.sock", "localhost", "localhost:7"},
	} {
		v, err := settings.Parse(map[string]string{"bind": c.bind, "unixsocket": c.socket, "port": "7"})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := target(&v, c.host); err != nil || got.Addr != c.want {
			t.Errorf("%+v: got %s, %v", c, got.Addr, err)
		}
	}
}
