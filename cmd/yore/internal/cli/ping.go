package cli

import (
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
		tcp := *host != "" || (cmd.Flags().Changed("port") && cfg.Values.Port != 0)
		network, address, err := target(&cfg.Values, *host, tcp)
		if err != nil {
			return err
		}
		answer, err := ping(cmd.Context(), network, address, cfg.Given["requirepass"])
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), Printable(answer))
		return err
	}, "port", "unixsocket", "requirepass")
}

// target chooses where to ask: the socket if there is one, unless tcp is set.
func target(v *settings.Values, host string, tcp bool) (network, address string, err error) {
	if v.UnixSocket != "" && !tcp {
		return "unix", v.UnixSocket, nil
	}
	if v.Port == 0 {
		return "", "", errors.New("port is 0: give --port or --unixsocket")
	}
	if host == "" {
		switch host = v.Bind[0].Host; host {
		case "*", "0.0.0.0":
			host = "127.0.0.1"
		case "::*", "::":
			host = "::1"
		}
	}
	return "tcp", net.JoinHostPort(host, strconv.Itoa(v.Port)), nil
}

// ping counts a demand for a password as an answer when it has none to give: a
// container's health check cannot see a password that the server got as a flag.
func ping(ctx context.Context, network, address, password string) (string, error) {
	logging.Disable()
	client := redis.NewClient(&redis.Options{
		Network:               network,
		Addr:                  address,
		Password:              password,
		Protocol:              2,
		DisableIdentity:       true,
		MaxRetries:            -1,
		DialerRetries:         1,
		ContextTimeoutEnabled: true,
	})
	defer client.Close()
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()

	answer, err := client.Ping(ctx).Result()
	if err == nil {
		return answer, nil
	}
	if redis.IsAuthError(err) {
		if password == "" {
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
