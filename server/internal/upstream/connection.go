package upstream

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

// A connection is one attempt of a link: a handshake, perhaps a full copy, and then the stream.
type connection struct {
	*link
	socket  net.Conn
	input   *spool
	in      *bufio.Reader // reads input
	acks    *acknowledger
	applier *engine.Applier
	marks   *marks

	copied   bool          // the primary began a full copy
	streamed time.Duration // how long the stream ran
}

// run returns why the connection ended, which is never nil.
func (c *connection) run(ctx context.Context) (err error) {
	if err := c.Engine.DB.Stats().WriteErr; err != nil {
		return fmt.Errorf("not connecting while the log cannot be written: %w", err)
	}
	c.enter(stats.LinkConnecting)
	if c.socket, err = c.dial(ctx); err != nil {
		return err
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	workers.Go(func() {
		<-ctx.Done()
		_ = c.socket.Close() // nothing that was sent matters any more
	})

	c.input = newSpool(c.Engine.Settings().Dir, defaultSpoolLimits)
	defer c.input.close()
	c.setSpool(c.input)
	defer c.setSpool(nil)
	workers.Go(func() {
		c.input.fill(readerFunc(c.receive))
		hangUp()
	})
	c.in = bufio.NewReaderSize(readerFunc(c.read), chunkSize)

	c.applier = c.Engine.OpenApplier(c.primary.Host)
	defer c.applier.Close()
	c.applier.ShowAsPrimary(hangUp)
	// The applier notices other writes from its first transaction on, so that comes before the position is read.
	c.applier.Advance(kv.Position{})
	if err := c.applier.SavePosition(); err != nil {
		return err
	}
	at, full, err := c.shakeHands(c.storedPosition())
	if err != nil {
		return err
	}
	if c.handOver != nil {
		c.handOver <- nil
		c.handOver = nil
	}
	c.acks = newAcknowledger(c.send, c.Engine.DB.Synced)
	workers.Go(func() { c.acks.run(ctx) })
	return c.follow(at, full)
}

func (c *connection) follow(at kv.Position, full bool) (err error) {
	c.marks = newMarks(c.applier, c.Engine.DB.Store(), c.log)
	if c.copied = full; full {
		if at, err = c.takeCopy(at); err != nil {
			return fmt.Errorf("the full copy failed: %w", err)
		}
	} else {
		if err := c.Engine.DB.Sync(); err != nil { // the acknowledger knows only of this connection's commits
			return err
		}
		c.log.Info("resumed the primary's stream", "offset", at.Offset)
		c.edit(func(s *stats.Link) { s.Resumes++ })
	}
	defer func(began time.Time) { c.streamed = max(time.Since(began), 1) }(time.Now())
	return c.followStream(at)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// read takes bytes from the spool.
func (c *connection) read(p []byte) (int, error) {
	if c.abandon.Load() {
		return 0, errClosed
	}
	return c.input.Read(p)
}

// receive takes bytes from the socket.
func (c *connection) receive(p []byte) (int, error) {
	timeout := c.Engine.Settings().Replica.Timeout
	if err := c.socket.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return 0, err
	}
	n, err := c.socket.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("the primary has been silent for %v, which is repl-timeout", timeout)
	}
	return n, err
}

// send writes one command.
func (c *connection) send(words ...string) error {
	frame := fmt.Appendf(nil, "*%d\r\n", len(words))
	for _, word := range words {
		frame = fmt.Appendf(frame, "$%d\r\n%s\r\n", len(word), word)
	}
	if err := c.socket.SetWriteDeadline(time.Now().Add(c.Engine.Settings().Replica.Timeout)); err != nil {
		return err
	}
	_, err := c.socket.Write(frame)
	return err
}
