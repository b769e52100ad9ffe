package cli

import (
	"crypto/tls"
	"crypto/x509"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/certfile"
)

// clientTLS returns the configuration for reaching the server that v describes.
// It shows the certificate in tls-cert-file, and trusts a server that shows the
// same one: a health check asks at an address that no certificate names. Any
// other must be valid for host, by tls-ca-cert-file or the system's authorities.
func clientTLS(v *settings.Values, host string) (_ *tls.Config, err error) {
	config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	if v.TLSCACertFile != "" {
		if config.RootCAs, err = certfile.Authorities(v.TLSCACertFile); err != nil {
			return nil, err
		}
	}
	if v.TLSCertFile == "" {
		return config, nil
	}
	own, err := certfile.Pair(v.TLSCertFile, v.TLSKeyFile)
	if err != nil {
		return nil, err
	}
	if v.TLSAuthClients == "yes" {
		config.Certificates = []tls.Certificate{*own}
	}
	config.InsecureSkipVerify = true // VerifyConnection does it
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if state.PeerCertificates[0].Equal(own.Leaf) {
			return nil
		}
		return VerifyChain(state.PeerCertificates, config.RootCAs, host)
	}
	return config, nil
}

// VerifyChain checks a server's certificates against the authorities, or the system's if
// those are nil. The first certificate must name the host, unless that is empty.
func VerifyChain(chain []*x509.Certificate, authorities *x509.CertPool, host string) error {
	opts := x509.VerifyOptions{DNSName: host, Roots: authorities, Intermediates: x509.NewCertPool()}
	for _, cert := range chain[1:] {
		opts.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(opts)
	return err
}
