package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/config"
)

const pingTimeout = 3 * time.Second

func pingCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ping",
		Short: "Exit 0 if the server that these settings describe is ready",
	}
	host := cmd.Flags().String("host", "", "Ask the server at this `address` in place of the first one in bind.")
	return Configure(cmd, func(cfg *config.Config) error {
		Warn(cmd, cfg)
		opts, err := Local(cmd, cfg, *host)
		if err != nil {
			return err
		}
		answer, err := ping(cmd.Context(), opts, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), Printable(answer))
		return err
	}, LocalSettings...)
}

// ping counts a demand for a password as an answer when it has none to give: a
// container's health check cannot see a password that the server got as a flag.
func ping(ctx context.Context, opts redis.Options, notes io.Writer) (string, error) {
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
		return answer, checkNode(ctx, client, notes)
	}
	if redis.HasErrorPrefix(err, "unknown command") { // it has been renamed or disabled
		if err = client.Do(ctx, "NOW").Err(); err == nil {
			return "the server is up", nil
		}
	}
	if redis.IsAuthError(err) && opts.Password == "" {
		// NOW answers LOADING even to a client that has not signed in.
		if err = client.Do(ctx, "NOW").Err(); !redis.IsLoadingError(err) {
			return "the server is up and wants a password", nil
		}
	}
	if redis.IsLoadingError(err) {
		return "", fmt.Errorf("the server at %s is still loading its data", address)
	}
	if redis.IsAuthError(err) {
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
