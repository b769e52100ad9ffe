package replication

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

var errMoveUnderWay = errors.New("a move of slots is being committed; ask again")

// SendCopy implements replica.Log. It writes a manifest, and then each file's contents.
func (l *Log) SendCopy(ctx context.Context, w io.Writer) error {
	held, err := l.Host.Pin()
	if err != nil {
		return err
	}
	defer held.Release()
	files, state := held.Files.AllFiles(), l.State.Synced()
	m := datadir.Manifest{MaxLostVersion: state.MaxLostVersion, Saved: state.Saved, Format: state.Format, Forgotten: l.Host.ForgetBacklog()}
	if m.Backup, err = l.Dir.ReadBackupLink(); err != nil { // which must not keep a shard from adding a node
		l.Dir.Logger.Warn("sending a copy without its link to the backup", "error", err)
	}
	for _, f := range files {
		m.Files = append(m.Files, vfs.Info{Name: f.Name, Size: f.StoredSize()})
	}
	// The copied log must not record an import whose files are missing from the copy.
	if current, err := l.Host.AwaitMoves(); !current || l.Catalog.Peek().LastMove != held.Files.LastMove {
		return cmp.Or(err, errMoveUnderWay)
	}
	if err := json.NewEncoder(w).Encode(m); err != nil {
		return err
	}
	buf := make([]byte, 1<<20)
	for i, f := range files {
		if err := errors.Join(f.CopyTo(w, m.Files[i].Size, buf), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}

// ReceiveCopy implements replica.Log.
func (l *Log) ReceiveCopy(from io.Reader, progress func(done, total int64)) error {
	in := bufio.NewReaderSize(from, 1<<20)
	line, err := in.ReadBytes('\n')
	if err != nil {
		return err
	}
	var m datadir.Manifest
	if err := json.Unmarshal(line, &m); err != nil {
		return err
	}
	counted := countingReader{in: in, tell: progress}
	for _, info := range m.Files {
		counted.total += info.Size
	}
	if free, _ := l.Dir.Space(); free < counted.total+2*datadir.DiskReserve {
		return fmt.Errorf("%w: a copy of the shard's data takes %d bytes, and %d are free", datadir.ErrDiskFull, counted.total, free)
	}
	if err := l.RaiseFormat(m.Format); err != nil {
		return err
	}
	for _, info := range m.Files {
		if err := l.Dir.ReceiveFile(info, &counted); err != nil {
			return errors.Join(err, l.Dir.FinishCopy())
		}
	}
	return l.replaceFiles(m)
}

// Clear implements replica.Log.
func (l *Log) Clear() error { return l.replaceFiles(datadir.Manifest{}) }

func (l *Log) replaceFiles(m datadir.Manifest) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	l.stepDown()
	return l.Host.ReplaceFiles(m)
}

type countingReader struct {
	in          io.Reader
	done, total int64
	tell        func(done, total int64)
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.in.Read(p)
	c.done += int64(n)
	c.tell(c.done, c.total)
	return n, err
}
