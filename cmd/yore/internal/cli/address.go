package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/settings"
)

// Choose returns how to reach the server at the URL in a flag, or else the local one. The
// flag must have its certificate flags.
func Choose(cmd *cobra.Command, cfg *config.Config, flag, host string) (redis.Options, error) {
	Warn(cmd, cfg)
	url := cmd.Flag(flag)
	if !url.Changed {
		if err := RefuseCertificates(cmd, flag); err != nil {
			return redis.Options{}, err
		}
		return Local(cmd, cfg, host)
	}
	for _, name := range LocalSettings {
		if cmd.Flags().Changed(name) {
			return redis.Options{}, fmt.Errorf("--%s does not go with --%s, whose URL says all about the server", name, flag)
		}
	}
	return ParseSide(cmd, flag, url.Value.String())
}

// ParseURL reads a server's URL. Its error does not repeat it.
func ParseURL(text string) (redis.Options, error) {
	options, err := redis.ParseURL(text)
	// An unescaped password could be taken for the address, which errors do name.
	_, rest, _ := strings.Cut(text, "://")
	if err != nil || strings.ContainsAny(rest[:strings.LastIndex(rest, "@")+1], "/?#") {
		return redis.Options{}, errors.New("the URL is not valid: write redis://user:password@host:port, rediss://… or unix:///path, and percent-encode any of /?#% in the password")
	}
	return *options, nil
}

// LocalSettings are those that say how to reach the local server.
var LocalSettings = []string{"port", "unixsocket", "requirepass", "tls-port", "tls-cert-file", "tls-key-file", "tls-ca-cert-file", "tls-auth-clients"}

// Local returns how to reach the server that the settings describe. A host, if
// given, stands in for the first address in bind.
func Local(cmd *cobra.Command, cfg *config.Config, host string) (redis.Options, error) {
	v, flags := cfg.Values, cmd.Flags()
	if flags.Changed("tls-port") && v.TLSPort != 0 && !flags.Changed("port") {
		v.Port, v.UnixSocket = 0, ""
	}
	if flags.Changed("port") && v.Port != 0 {
		v.UnixSocket = ""
	}
	opts, err := target(&v, host)
	opts.Password = password(cfg)
	return opts, err
}

// Remote returns how to sign in to a server on a host, with the password and the
// certificates of the settings.
func Remote(cfg *config.Config, host, user string, secure bool) (opts redis.Options, err error) {
	opts.Username, opts.Password = user, password(cfg)
	if secure {
		opts.TLSConfig, err = clientTLS(&cfg.Values, host)
	}
	return opts, err
}

// password is empty if the settings have only its hash.
func password(cfg *config.Config) string {
	if given := cfg.Given["requirepass"]; !settings.IsHashed(given) {
		return given
	}
	return ""
}

// target chooses where to ask: the socket unless there is a host, or else the
// port, or else the TLS port.
func target(v *settings.Values, host string) (opts redis.Options, err error) {
	if v.UnixSocket != "" && host == "" {
		return redis.Options{Network: "unix", Addr: v.UnixSocket}, nil
	}
	if v.Port == 0 && v.TLSPort == 0 {
		return opts, errors.New("port is 0: give --port, --tls-port or --unixsocket")
	}
	if host == "" {
		switch host = v.Bind[0].Host; host {
		case "*", "0.0.0.0":
			host = "127.0.0.1"
		case "::*", "::":
			host = "::1"
		}
	}
	opts.Network, opts.Addr = "tcp", net.JoinHostPort(host, strconv.Itoa(cmp.Or(v.Port, v.TLSPort)))
	if v.Port == 0 {
		opts.TLSConfig, err = clientTLS(v, host)
	}
	return opts, err
}
