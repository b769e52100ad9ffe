package cli

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"
)

// The endings of the flags that go with a rediss:// URL. They are redis-cli's names.
const (
	caSuffix   = "-cacert"
	certSuffix = "-cert"
	keySuffix  = "-key"
)

// CertificateFlags returns the names of the flags that AddCertificateFlags adds.
func CertificateFlags(side string) []string {
	return []string{side + caSuffix, side + certSuffix, side + keySuffix}
}

// AddCertificateFlags adds the flags for one side's rediss:// URL, such as --to-cacert for the side
// "to". url is what the help calls the URL.
func AddCertificateFlags(cmd *cobra.Command, side, url string) {
	flags := cmd.Flags()
	flags.String(side+caSuffix, "", "For a rediss:// "+url+", trust the authorities in this `file` in place of the system's.")
	flags.String(side+certSuffix, "", "For a rediss:// "+url+", show the client certificate in this `file`.")
	flags.String(side+keySuffix, "", "The `file` with that certificate's private key, unless its own file has it.")
}

// ParseSide is ParseURL with the certificates that one side's flags name.
func ParseSide(cmd *cobra.Command, side, url string) (redis.Options, error) {
	options, err := ParseURL(url)
	if err != nil {
		return options, err
	}
	if options.TLSConfig == nil {
		return options, RefuseCertificates(cmd, side)
	}
	ca, cert, key := cmd.Flag(side+caSuffix), cmd.Flag(side+certSuffix), cmd.Flag(side+keySuffix)
	if ca.Changed {
		text, err := os.ReadFile(ca.Value.String())
		if err != nil {
			return options, fmt.Errorf("--%s: %w", ca.Name, err)
		}
		if options.TLSConfig.RootCAs = x509.NewCertPool(); !options.TLSConfig.RootCAs.AppendCertsFromPEM(text) {
			return options, fmt.Errorf("--%s: %s holds no certificate in PEM", ca.Name, ca.Value)
		}
	}
	switch {
	case !cert.Changed && key.Changed:
		return options, fmt.Errorf("--%s needs --%s", key.Name, cert.Name)
	case !cert.Changed:
		return options, nil
	case !key.Changed:
		key = cert
	}
	pair, err := tls.LoadX509KeyPair(cert.Value.String(), key.Value.String())
	if err != nil {
		return options, fmt.Errorf("--%s and --%s: %w", cert.Name, side+keySuffix, err)
	}
	options.TLSConfig.Certificates = []tls.Certificate{pair}
	return options, nil
}

// RefuseCertificates fails if a side that has no rediss:// URL was given a certificate. Whoever gave
// it expects TLS.
func RefuseCertificates(cmd *cobra.Command, side string) error {
	for _, name := range CertificateFlags(side) {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s goes only with a URL that starts with rediss://", name)
		}
	}
	return nil
}
