package main

import (
	"log/slog"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/server"
)

func listenOnAnyPort(t *testing.T) (ln net.Listener, port string) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	_, port, _ = net.SplitHostPort(ln.Addr().String())
	return ln, port
}

func TestCLIArguments(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "YORE_") {
			t.Setenv(name, "") // which counts as unset
		}
	}
	ln, port := listenOnAnyPort(t)
	spare, tlsPort := listenOnAnyPort(t)
	spare.Close()
	own := certtest.New(t, "server", certtest.New(t, "authority", nil))
	srv, err := server.Start(server.Options{Listener: ln, Logger: slog.New(slog.DiscardHandler), Settings: map[string]string{
		"ephemeral": "yes", "requirepass": "SECRET", "bind": "127.0.0.1",
		"tls-port": tlsPort, "tls-cert-file": own.CertFile, "tls-key-file": own.KeyFile, "tls-auth-clients": "no",
	}})
	if err != nil {
		t.Fatal(err)
	}
	names := strings.NewReplacer("URL", "redis://:SECRET@127.0.0.1:"+port, "TLSPORT", tlsPort, "PORT", port, "CERT", own.CertFile, "KEYFILE", own.KeyFile)
	expect := func(line string, status int, pattern string) {
		t.Helper()
		var out strings.Builder
		cmd := cliCommand()
		cmd.SetIn(strings.NewReader("ECHO 'from input'\n"))
		got := cli.Run(strings.Fields("cli "+names.Replace(line)), &out, &out, cmd)
		if got != status || !regexp.MustCompile(pattern).MatchString(out.String()) || strings.Contains(out.String(), "SECRET") {
			t.Errorf("yore cli %s: status %d, want %d and %q in:\n%s", line, got, status, pattern, &out)
		}
	}
	expect("-h 127.0.0.1 -p PORT -a SECRET -n 2 RPUSH l a -1", 0, "^2\n$")
	expect("URL/2 --json LRANGE l 0 -1", 0, `^\["a","-1"\]\n$`)
	expect("--json URL/2 GET l", 1, `^\{"error":"WRONGTYPE .*"\}\nyore: WRONGTYPE `)
	expect("--raw -u URL", 0, "^from input\n$")
	expect("URL --no-raw -- MSET --history yes --json 1", 0, "^OK\n$")
	expect("--no-raw URL -- GET --history", 0, "^\"yes\"\n$")
	expect("--tls-port TLSPORT --tls-cert-file CERT --tls-key-file KEYFILE -a SECRET --raw PING", 0, "^PONG\n$")
	expect("rediss://127.0.0.1:TLSPORT PING", 1, "cannot start TLS with .*certificate")
	expect("-p PORT PING", 1, "wants a password")
	expect("-p PORT --user nobody -a SECRET PING", 1, "refused the user or the password")
	expect("URL DEL l --db 2", 1, "--db must come before the command")
	expect("URL --port PORT PING", 1, "--port does not go with --url")
	expect("URL --json --raw PING", 1, "choose one of")
	expect("-p PORT --host 127.0.0.1:PORT PING", 1, "give the port with --port")
	expect("redis://:SECRET/x@127.0.0.1:PORT PING", 1, "the URL is not valid")
	if err := srv.Shutdown(); err != nil {
		t.Fatal(err)
	}
	expect("URL PING", 1, "^yore: no server answers at 127.0.0.1:"+port+": .*refused")
}
