package rediscli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
	"github.com/yoredb/yore/internal/text/certfile"
)

type tlsOptions struct {
	on, insecure                bool
	authorityFile, authorityDir string
	certFile, keyFile           string
	serverName                  string
}

func (o *options) endpoint() (network, address string) {
	if o.socket != "" {
		return "unix", o.socket
	}
	return o.network, net.JoinHostPort(o.host, strconv.Itoa(o.port))
}

func (o *options) dial(product string) (net.Conn, error) {
	ctx := context.Background()
	if o.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.timeout)
		defer cancel()
	}
	network, address := o.endpoint()
	socket, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, messagef("Could not connect to %s at %s: %s", product, cmp.Or(o.socket, o.host+":"+strconv.Itoa(o.port)), reason(err))
	}
	if !o.tls.on {
		return socket, nil
	}
	config, err := o.tls.config()
	if err != nil {
		_ = socket.Close()
		return nil, messagef("Could not negotiate a TLS connection: %v", err)
	}
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, messagef("Could not connect to %s at %s: SSL_connect failed: %s", product, address, reason(err))
	}
	return secure, nil
}

// config checks who signed the server's certificate but, like redis-cli, not whom it names:
// a probe asks at 127.0.0.1.
func (t tlsOptions) config() (*tls.Config, error) {
	authorities, err := t.authorities()
	if err != nil {
		return nil, messagef("Invalid CA Certificate File/Directory: %v", err)
	}
	config := &tls.Config{ServerName: t.serverName, MinVersion: tls.VersionTLS12, InsecureSkipVerify: true}
	if t.certFile != "" || t.keyFile != "" {
		own, err := certfile.Pair(t.certFile, cmp.Or(t.keyFile, t.certFile))
		if err != nil {
			return nil, messagef("Invalid client certificate: %v", err)
		}
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own, nil }
	}
	if !t.insecure {
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if cli.VerifyChain(state.PeerCertificates, authorities, "") != nil {
				return message("certificate verify failed")
			}
			return nil
		}
	}
	return config, nil
}

// authorities returns nil for the system's.
func (t tlsOptions) authorities() (pool *x509.CertPool, err error) {
	if t.authorityFile != "" {
		pool, err = certfile.Authorities(t.authorityFile)
	}
	if err != nil || t.authorityDir == "" {
		return pool, err
	}
	pool = cmp.Or(pool, x509.NewCertPool())
	files, err := os.ReadDir(t.authorityDir)
	for _, file := range files {
		// Such a folder also holds subfolders, and keys that only the server may read.
		if pem, err := os.ReadFile(filepath.Join(t.authorityDir, file.Name())); err == nil {
			pool.AppendCertsFromPEM(pem)
		}
	}
	return pool, err
}

// reason spells an error as the C library does.
func reason(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return strings.ToUpper(errno.Error()[:1]) + errno.Error()[1:]
	}
	lookup, isLookup := errors.AsType[*net.DNSError](err)
	switch {
	case isLookup && lookup.IsNotFound:
		return "Name or service not known"
	case isLookup:
		return "Temporary failure in name resolution"
	case os.IsTimeout(err):
		return "Connection timed out"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "Server closed the connection"
	case errors.Is(err, wire.ErrNotRESP):
		return "Protocol error: " + err.Error()
	}
	return err.Error()
}
