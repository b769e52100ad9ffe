package upstream

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/certfile"
)

func (l *link) dial(ctx context.Context) (net.Conn, error) {
	v := l.Engine.Settings()
	ctx, cancel := context.WithTimeout(ctx, v.Replica.Timeout)
	defer cancel()
	dial := new(net.Dialer).DialContext
	if v.Replica.TLS {
		config, err := newTLSConfig(v)
		if err != nil {
			return nil, err
		}
		dial = (&tls.Dialer{Config: config}).DialContext
	}
	socket, err := dial(ctx, "tcp", l.primary.Addr())
	if err != nil {
		return nil, fmt.Errorf("cannot connect: %w", err)
	}
	return socket, nil
}

// newTLSConfig reads the files anew, so that each connection has the latest certificates.
func newTLSConfig(v *settings.Values) (*tls.Config, error) {
	config := &tls.Config{MinVersion: v.TLSProtocols.Min, MaxVersion: v.TLSProtocols.Max}
	certFile, keyFile := v.TLSCertFile, v.TLSKeyFile
	if v.Replica.TLSCertFile != "" {
		certFile, keyFile = v.Replica.TLSCertFile, v.Replica.TLSKeyFile
	}
	if certFile != "" {
		own, err := certfile.Pair(certFile, keyFile)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{*own}
	}
	if v.TLSCACertFile == "" {
		return config, nil
	}
	roots, err := certfile.Authorities(v.TLSCACertFile)
	if err != nil {
		return nil, err
	}
	// Redis checks the authority and not the name, so its certificates often have none that fits.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		chain := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
		for _, cert := range state.PeerCertificates[1:] {
			chain.Intermediates.AddCert(cert)
		}
		_, err := state.PeerCertificates[0].Verify(chain)
		return err
	}
	return config, nil
}
