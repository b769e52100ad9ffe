package peer

import (
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"

	"github.com/yoredb/yore/internal/text/certfile"
)

const (
	minSecret = 16
	// Whoever connects sees the public key and can test guesses against it,
	// so a guess is made costly. Both values are part of the protocol.
	secretRounds = 200_000
	secretSalt   = "yore cluster secret 1"
)

// SecretTLS returns a config for both ends of a connection, by which each
// proves that it holds the key that is derived from secret.
func SecretTLS(secret string) (*tls.Config, error) {
	if len(secret) < minSecret {
		return nil, fmt.Errorf("the cluster secret has %d bytes and needs at least %d", len(secret), minSecret)
	}
	seed, err := pbkdf2.Key(sha256.New, secret, []byte(secretSalt), secretRounds, ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	public := ed25519.PublicKey(key[ed25519.SeedSize:])
	// The certificate only carries the key: nobody reads its names or dates.
	var blank x509.Certificate
	der, err := x509.CreateCertificate(rand.Reader, &blank, &blank, public, key)
	if err != nil {
		return nil, err
	}
	cert := &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
	return mutual(func() *tls.Certificate { return cert }, func(chain []*x509.Certificate) error {
		if !public.Equal(chain[0].PublicKey) {
			return errors.New("it does not have this node's cluster secret")
		}
		return nil
	}), nil
}

// CertTLS returns a config for both ends of a connection, by which each shows a
// certificate that the authority has signed. Any such certificate is a node's,
// whatever its names. A renewed certificate is used without a restart.
func CertTLS(certFile, keyFile, caFile string, log *slog.Logger) (*tls.Config, error) {
	id, err := certfile.Follow(certFile, keyFile, log)
	if err != nil {
		return nil, err
	}
	roots, err := certfile.Authorities(caFile)
	if err != nil {
		return nil, err
	}
	return mutual(id.Current, func(chain []*x509.Certificate) error {
		// A node must be fit to serve, which keeps out certificates issued only for clients.
		options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}}
		for _, cert := range chain[1:] {
			options.Intermediates.AddCert(cert)
		}
		if _, err := chain[0].Verify(options); err != nil {
			return fmt.Errorf("its certificate is not trusted: %w", err)
		}
		return nil
	}), nil
}

// mutual has each end show its own certificate and verify the other's chain.
func mutual(own func() *tls.Certificate, verify func(chain []*x509.Certificate) error) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		GetCertificate:         func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return own(), nil },
		GetClientCertificate:   func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return own(), nil },
		SessionTicketsDisabled: true,
		// These two leave the checking to VerifyConnection.
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 {
				return errors.New("it has no certificate")
			}
			return verify(state.PeerCertificates)
		},
	}
}
