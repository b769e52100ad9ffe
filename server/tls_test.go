package server

import (
	"crypto/tls"
	"maps"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/text/certfile"
)

// A tlsRig has a TLS port beside the plain one.
type tlsRig struct {
	*rig
	port                   string
	authority, own, client *certtest.Pair
}

func newTLSRig(t *testing.T, settings map[string]string) *tlsRig {
	l := listenLocally(t)
	t.Cleanup(func() { l.Close() })
	r := &tlsRig{authority: certtest.New(t, "authority", nil)}
	r.own, r.client = certtest.New(t, "server", r.authority), certtest.New(t, "client", r.authority)
	_, r.port, _ = net.SplitHostPort(l.Addr().String())
	r.rig = newRig(t, map[string]string{
		"bind": "127.0.0.1", "tls-port": r.port, "loglevel": "verbose",
		"tls-cert-file": r.own.CertFile, "tls-key-file": r.own.KeyFile, "tls-ca-cert-file": r.authority.CertFile,
	})
	maps.Copy(r.settings, settings)
	r.wrap = func(plain net.Listener) net.Listener {
		l.Close() // only now, or plain might have been given the same port
		return plain
	}
	return r
}

func (r *tlsRig) address() string { return "127.0.0.1:" + r.port }

// config is that of a client which shows a certificate, if it is not nil, whoever signed it.
func (r *tlsRig) config(shown *certtest.Pair) *tls.Config {
	roots, err := certfile.Authorities(r.authority.CertFile)
	if err != nil {
		r.t.Fatal(err)
	}
	config := &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}
	if shown != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return certfile.Pair(shown.CertFile, shown.KeyFile)
		}
	}
	return config
}

func (r *tlsRig) serves(config *tls.Config) bool {
	client := redis.NewClient(&redis.Options{Addr: r.address(), TLSConfig: config, MaxRetries: -1, DialerRetries: 1})
	defer client.Close()
	return client.Ping(r.t.Context()).Err() == nil
}

// dialTLS also returns the name in the server's certificate.
func (r *tlsRig) dialTLS() (*wiretest.Conn, string) {
	conn, err := tls.Dial("tcp", r.address(), r.config(r.client))
	if err != nil {
		r.t.Fatal(err)
	}
	c := wiretest.NewConn(conn)
	r.conns = append(r.conns, c)
	return c, conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

func TestTLSClientCertificates(t *testing.T) {
	for mode, want := range map[string][3]bool{"yes": {true, false, false}, "optional": {true, true, false}, "no": {true, true, true}} {
		r := newTLSRig(t, map[string]string{"tls-auth-clients": mode})
		r.start()
		got := [3]bool{r.serves(r.config(r.client)), r.serves(r.config(nil)), r.serves(r.config(certtest.New(t, "foreign", nil)))}
		if got != want {
			t.Errorf("with %s, a good, no and a foreign certificate are served: %v, want %v", mode, got, want)
		}
	}
}

func TestTLSProtocols(t *testing.T) {
	for setting, want := range map[string]uint16{"TLSv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13} {
		r := newTLSRig(t, map[string]string{"tls-protocols": setting})
		r.start()
		for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
			config := r.config(r.client)
			if config.MinVersion, config.MaxVersion = version, version; r.serves(config) != (version == want) {
				t.Errorf("%s is wrong about %s", setting, tls.VersionName(version))
			}
		}
	}
}

func TestStalledTLSPeersHoldUpNobody(t *testing.T) {
	r := newTLSRig(t, map[string]string{"tls-handshake-timeout": "0", "client-output-buffer-limit": "4mb"})
	r.start()
	dial(t, "tcp", r.address()) // says nothing, even while the server stops
	deaf, _ := r.dialTLS()
	c, _ := r.dialTLS()
	expect(t, c, "OK", "SET", "big", strings.Repeat("x", 1<<20))
	sendLines(t, deaf, strings.Repeat("GET big\r\n", 100))
	r.awaitLog("output")

	sendLines(t, c, "PING", "BLPOP q 0")
	expectNext(t, c, "PONG")
	expect(t, r.dial(), "(integer) 1", "RPUSH", "q", "job")
	expectNext(t, c, `["q", "job"]`)
	expect(t, c, "PONG", "PING")
	if err := r.stop(); err != nil {
		t.Fatal(err)
	}
}

func TestFailedTLSHandshakesEnd(t *testing.T) {
	r := newTLSRig(t, map[string]string{"tls-handshake-timeout": "200ms"})
	r.start()
	silent, plain := dial(t, "tcp", r.address()), dial(t, "tcp", r.address())
	sendLines(t, plain, "PING")
	expectClosed(t, plain)
	expectClosed(t, silent)
	r.awaitLog("TLS handshake: context deadline exceeded")
}

func TestTLSClientIsToldWhyItIsTurnedAway(t *testing.T) {
	r := newTLSRig(t, map[string]string{"maxclients": "1"})
	r.start()
	expect(t, r.dial(), "PONG", "PING")
	c, _ := r.dialTLS()
	expectNext(t, c, "(error) "+tooManyClients)
}

func TestTLSCertificateIsRenewed(t *testing.T) {
	r := newTLSRig(t, nil)
	r.start()
	renewed := certtest.New(t, "renewed-with-a-longer-name", r.authority)
	for _, step := range []struct{ from, to, want string }{
		{renewed.CertFile, r.own.CertFile, "server"}, // the key does not match yet
		{renewed.KeyFile, r.own.KeyFile, "renewed-with-a-longer-name"},
	} {
		if err := os.Rename(step.from, step.to); err != nil {
			t.Fatal(err)
		}
		if _, name := r.dialTLS(); name != step.want {
			t.Errorf("the server is %s, want %s", name, step.want)
		}
	}
}

func TestTLSStartUpErrors(t *testing.T) {
	r := newTLSRig(t, nil)
	for _, tc := range []struct{ name, value, want string }{
		{"tls-key-file", "", "needs --tls-cert-file and --tls-key-file"},
		{"tls-ca-cert-file", "", "--tls-auth-clients no"},
		{"tls-cert-file", r.own.CertFile + ".gone", "cannot read tls-cert-file"},
		{"tls-cert-file", r.own.KeyFile, "holds no certificate"},
		{"tls-key-file", r.own.CertFile, "holds no private key"},
		{"tls-key-file", r.client.KeyFile, "does not match"},
		{"tls-ca-cert-file", r.own.KeyFile, "holds no certificate"},
		{"tls-protocols", "TLSv1.1", "use TLSv1.2, TLSv1.3 or both"},
	} {
		given := maps.Clone(r.settings)
		given[tc.name] = tc.value
		_, err := Start(Options{Settings: given, Listener: listenLocally(t), machine: r.fake.Machine()})
		if err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s %q gives %v, want %s", tc.name, tc.value, err, tc.want)
		}
	}
}
