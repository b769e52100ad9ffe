package downstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/store/keyspace"
)

// A full copy goes by way of a temporary file. So a slow replica keeps no snapshot open, and the
// length and the RDB version, which come first, are known before anything is sent.

// sendCopy gives a replica a full copy, and the position in the stream that the copy stands at.
func (p *Primary) sendCopy(l *link) error {
	file, err := os.CreateTemp(p.settings().Dir, "copy-*.tmp")
	if err != nil {
		return p.refuseCopy(l, err)
	}
	if os.Remove(file.Name()) != nil { // Windows removes no file that is open
		defer os.Remove(file.Name())
	}
	defer file.Close()

	stop := p.keepAlive(l)
	size, err := p.writeCopy(l, file)
	if stop(); err != nil {
		return p.refuseCopy(l, err)
	}

	p.mu.Lock()
	l.state = receivingCopy
	at := Position{l.numbering.id, l.sent + l.numbering.shift}
	if l.CopyOnly {
		l.sent = nowhere
	}
	p.mu.Unlock()
	p.log.Info("sending a full copy", "replica", l.name(), "bytes", size)
	if !l.Legacy {
		err = p.writeLine(l, "+FULLRESYNC %s %d", at.ID, at.Offset)
	}
	if err == nil {
		err = p.writeLine(l, "$%d", size)
	}
	if err == nil {
		_, err = io.Copy(linkWriter{p, l}, io.NewSectionReader(file, 0, size))
	}
	return err
}

type linkWriter struct {
	primary *Primary
	link    *link
}

func (w linkWriter) Write(data []byte) (int, error) {
	if err := w.primary.write(w.link, data); err != nil {
		return 0, err
	}
	return len(data), nil
}

func (p *Primary) refuseCopy(l *link, cause error) error {
	err := fmt.Errorf("cannot make a full copy: %w", cause)
	_ = p.writeLine(l, "-ERR %s", strings.Join(strings.Fields(err.Error()), " ")) // the link ends in any case
	return err
}

// keepAlive sends an empty line every second, until stop has returned.
func (p *Primary) keepAlive(l *link) (stop func()) {
	var sender sync.WaitGroup
	stopped := make(chan struct{})
	sender.Go(func() {
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-ticks:
				if err := p.write(l, []byte("\n")); err != nil {
					p.end(l, err)
				}
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		sender.Wait()
	}
}

// writeCopy writes a snapshot as an RDB file, and places the link at the snapshot's time.
func (p *Primary) writeCopy(l *link, file *os.File) (size int64, err error) {
	cut := func() { p.queue.add(item{step: func() { p.placeAtEnd(l) }}) }
	w := rdb.NewOldestWriter(file)
	w.Aux(rdb.YoreAux, version.String())
	plainHashes := !p.settings().Serving.FieldDeadlines && !l.CopyOnly
	if err := p.db.ReadSnapshot(l.ctx, cut, func(s *keyspace.SnapshotReader) error { return l.writeSnapshot(w, s, plainHashes) }); err != nil {
		return 0, err
	}
	p.flush() // so the snapshot's commits are in the log, or else the link is dropped
	if err := errors.Join(context.Cause(l.ctx), w.Finish()); err != nil {
		return 0, err
	}
	return file.Seek(0, io.SeekCurrent)
}

// placeAtEnd needs p.feeding.
func (p *Primary) placeAtEnd(l *link) {
	p.translator.forgetDatabase()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.place(l, p.current, p.backlog.end); p.holdsDiscarded {
		p.drop(l, errDiscarded)
	}
}

func (l *link) writeSnapshot(w *rdb.Writer, s *keyspace.SnapshotReader, plainHashes bool) error {
	if !l.NoLibraries {
		for _, name := range slices.Sorted(maps.Keys(s.Libraries)) {
			if err := w.Library(s.Libraries[name]); err != nil {
				return err
			}
		}
	}
	if l.NoKeys {
		return nil
	}
	const checkEvery = 64
	var slice sched.TimeSlice
	n := 0
	return s.Each(func(e *kv.Entry) error {
		if n++; n%checkEvery == 0 {
			slice.Yield()
			if err := context.Cause(l.ctx); err != nil {
				return err
			}
		}
		if !plainHashes || e.Kind != kv.Hash {
			return w.Entry(e)
		}
		plain := *e
		if err := plain.Fetch(); err != nil {
			return err
		}
		plain.Value = hash.WithoutDeadlines(plain.Value)
		return w.Entry(&plain)
	})
}
