package client

import (
	"context"
	"time"
)

// A window is the time after from and up to to, as commands take it. Both are absolute, so every
// shard, database and page sees the same window.
type window struct{ from, to string }

// window takes the zero time as the end for the present.
func (c *Client) window(ctx context.Context, from, to time.Time) (w window, err error) {
	if to.IsZero() {
		to, err = c.Now(ctx)
	}
	return window{formatTime(from), formatTime(to)}, err
}

// command starts a command on the window's writes, with those of the three filters that are set.
func (w window) command(name, client, command, match string) []any {
	args := withIf([]any{name, w.from, w.to}, client != "", "client", client)
	args = withIf(args, command != "", "command", command)
	return withIf(args, match != "", "match", match)
}
