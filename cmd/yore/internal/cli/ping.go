package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/internal/settings"
)

const pingTimeout = 3 * time.Second

func pingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ping",
		Short: "Exit 0 if the server that these settings describe answers",
	}
	host := cmd.Flags().String("host", "", "Ask the server at this `address` in place of the first one in bind.")
	return Configure(cmd, func(cfg *config.Config) error {
		Warn(cmd, cfg)
		opts, err := Local(cmd, cfg, *host)
		if err != nil {
			return err
		}
		answer, err := ping(cmd.Context(), opts)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), Printable(answer))
		return err
	}, LocalSettings...)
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
	if password := cfg.Given["requirepass"]; !settings.IsHashed(password) {
		opts.Password = password
	}
	return opts, err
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

// ping counts a demand for a password as an answer when it has none to give: a
// container's health check cannot see a password that the server got as a flag.
func ping(ctx context.Context, opts redis.Options) (string, error) {
	logging.Disable()
	address := opts.Addr
	opts.Protocol, opts.DisableIdentity, opts.ContextTimeoutEnabled = 2, true, true
	opts.MaxRetries, opts.DialerRetries = -1, 1
	client := redis.NewClient(&opts)
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()

	answer, err := client.Ping(ctx).Result()
	if err == nil {
		return answer, nil
	}
	if redis.IsAuthError(err) {
		if opts.Password == "" {
			return "the server is up and wants a password", nil
		}
		return "", fmt.Errorf("the server at %s refused the password", address)
	}
	if reply, ok := errors.AsType[redis.Error](err); ok {
		return "", fmt.Errorf("the server at %s answered: %w", address, reply)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return "", fmt.Errorf("no server answers at %s: %w", address, err)
}
