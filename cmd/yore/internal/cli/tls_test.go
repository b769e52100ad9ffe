package cli

import (
	"log/slog"
	"net"
	"testing"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/server"
)

func TestPingOverTLS(t *testing.T) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	_, port, _ := net.SplitHostPort(ln.Addr().String())
	ln.Close()
	authority := certtest.New(t, "authority", nil)
	own, client := certtest.New(t, "server", authority), certtest.New(t, "client", authority)
	srv, err := server.Start(server.Options{Logger: slog.New(slog.DiscardHandler), Settings: map[string]string{
		"ephemeral": "yes", "bind": "127.0.0.1", "port": "0", "tls-port": port,
		"tls-cert-file": own.CertFile, "tls-key-file": own.KeyFile, "tls-ca-cert-file": authority.CertFile,
	}})
	if err != nil {
		t.Fatal(err)
	}
	showing := func(p *certtest.Pair) string {
		return "ping --tls-port " + port + " --tls-cert-file " + p.CertFile + " --tls-key-file " + p.KeyFile
	}
	expect(t, showing(own), 0, `^PONG\n$`)
	expect(t, showing(client)+" --tls-ca-cert-file "+authority.CertFile, 0, `^PONG\n$`)
	expect(t, showing(client), 1, `x509`)
	if err := srv.Shutdown(); err != nil {
		t.Fatal(err)
	}
}
