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
		leaf := state.PeerCertificates[0]
		if leaf.Equal(own.Leaf) {
			return nil
		}
		opts := x509.VerifyOptions{DNSName: host, Roots: config.RootCAs, Intermediates: x509.NewCertPool()}
		for _, cert := range state.PeerCertificates[1:] {
			opts.Intermediates.AddCert(cert)
		}
		_, err := leaf.Verify(opts)
		return err
	}
	return config, nil
}
