// Package certfile reads the PEM files of TLS, with errors that name the file
// and never quote it.
package certfile

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"

	"github.com/yoredb/yore/internal/text/textfile"
)

// read returns a file that holds a block of that kind.
func read(setting, path, kind string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", setting, err)
	}
	lines, err := textfile.Lines(data)
	text := strings.Join(lines, "\n")
	if err != nil || !strings.Contains(text, kind+"-----") {
		return nil, fmt.Errorf("%s %s holds no %s in PEM form", setting, path, strings.ToLower(kind))
	}
	return []byte(text), nil
}

// Pair reads a certificate chain and its private key.
func Pair(certFile, keyFile string) (*tls.Certificate, error) {
	chain, err := read("tls-cert-file", certFile, "CERTIFICATE")
	if err != nil {
		return nil, err
	}
	key, err := read("tls-key-file", keyFile, "PRIVATE KEY")
	if err != nil {
		return nil, err
	}
	if bytes.Contains(key, []byte("BEGIN ENCRYPTED")) || bytes.Contains(key, []byte(",ENCRYPTED")) {
		return nil, fmt.Errorf("tls-key-file %s has a passphrase: write a copy without one, as openssl pkey does", keyFile)
	}
	cert, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return nil, fmt.Errorf("cannot use tls-cert-file %s with tls-key-file %s: %w", certFile, keyFile, err)
	}
	return &cert, nil
}

// Authorities reads the certificates that are to be trusted.
func Authorities(path string) (*x509.CertPool, error) {
	text, err := read("tls-ca-cert-file", path, "CERTIFICATE")
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("tls-ca-cert-file %s holds no valid certificate", path)
	}
	return pool, nil
}
