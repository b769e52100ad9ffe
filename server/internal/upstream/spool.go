package upstream

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"
)

// chunkSize is the most that is read from the socket at once.
const chunkSize = 256 << 10

// spoolLimits are in bytes.
type spoolLimits struct {
	memory int64 // beyond it, bytes go to files
	file   int64 // the size of each, which is how soon their space is freed
	total  int64
}

var defaultSpoolLimits = spoolLimits{memory: 4 << 20, file: 32 << 20, total: 1 << 30}

// A spool holds what has been received until it is applied, so that the primary need not.
// One goroutine fills it, and another reads it.
type spool struct {
	dir    string
	limits spoolLimits

	// These belong to fill.
	file     *os.File
	fileSize int64

	mu       sync.Mutex
	changed  sync.Cond
	parts    []part
	inMemory int64
	unread   int64
	received int64
	heard    time.Time // when bytes last arrived
	applying time.Time // when the bytes last read arrived; zero while Read waits
	mayWait  bool      // when it is full, fill waits rather than fails
	err      error     // why no more will come
	closed   bool
}

// A part is a run of unread bytes, in memory or in a file.
type part struct {
	arrived  time.Time
	bytes    []byte
	file     *os.File
	at, size int64
	endsFile bool // it has no bytes, and the file has no more parts
}

func newSpool(dir string, limits spoolLimits) *spool {
	s := &spool{dir: dir, limits: limits, heard: time.Now(), mayWait: true}
	s.changed.L = &s.mu
	return s
}

// setMayWait says whether a full spool may make the primary wait. It may during a full copy, which
// could not be had otherwise.
func (s *spool) setMayWait(mayWait bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mayWait = mayWait
	s.changed.Broadcast()
}

// fill copies from source until that fails, there is no room, or the spool is closed.
func (s *spool) fill(source io.Reader) {
	buf := make([]byte, chunkSize)
	var err error
	for err == nil {
		var n int
		if n, err = source.Read(buf); n > 0 {
			err = errors.Join(s.add(buf[:n]), err)
		}
	}
	s.endFile()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = err
	s.changed.Broadcast()
}

func (s *spool) add(b []byte) error {
	s.mu.Lock()
	fits, unread := s.fitsInMemory(len(b)), s.unread
	s.mu.Unlock()
	if !fits {
		err := fmt.Errorf("%d MB are waiting to be applied", unread>>20)
		if unread+int64(len(b)) <= s.limits.total {
			if err = s.addToFile(b); err == nil {
				return nil
			}
		}
		if !s.waitForMemory(len(b)) {
			return fmt.Errorf("disconnected to spare the primary, whose stream there is no room for: %w", err)
		}
	}
	return s.push(part{bytes: append([]byte(nil), b...), size: int64(len(b))})
}

// fitsInMemory needs s.mu.
func (s *spool) fitsInMemory(n int) bool {
	return s.inMemory == 0 && s.unread < s.limits.total || s.inMemory+int64(n) <= s.limits.memory && s.unread+int64(n) <= s.limits.total
}

func (s *spool) waitForMemory(n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.fitsInMemory(n) && s.mayWait && !s.closed {
		s.changed.Wait()
	}
	return s.fitsInMemory(n)
}

func (s *spool) addToFile(b []byte) (err error) {
	if s.fileSize >= s.limits.file {
		s.endFile()
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.dir, "spool-*.tmp"); err != nil {
			return err
		}
		_ = os.Remove(s.file.Name()) // so that a crash leaves nothing; where that fails, discard does it
	}
	if _, err := s.file.WriteAt(b, s.fileSize); err != nil {
		s.endFile()
		return err
	}
	s.fileSize += int64(len(b))
	return s.push(part{file: s.file, at: s.fileSize - int64(len(b)), size: int64(len(b))})
}

// endFile leaves the file that is being written to the reader.
func (s *spool) endFile() {
	if s.file != nil && s.push(part{file: s.file, endsFile: true}) != nil {
		discard(s.file)
	}
	s.file, s.fileSize = nil, 0
}

func discard(file *os.File) {
	_ = file.Close() // its bytes are not wanted
	_ = os.Remove(file.Name())
}

func (s *spool) push(p part) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return os.ErrClosed
	}
	p.arrived = time.Now()
	s.parts, s.heard = append(s.parts, p), p.arrived
	s.inMemory += int64(len(p.bytes))
	s.unread += p.size
	s.received += p.size
	s.changed.Broadcast()
	return nil
}

// Read waits for bytes. It returns the error that ended fill only after all that came before.
func (s *spool) Read(b []byte) (int, error) {
	for {
		p, err := s.take(int64(len(b)))
		switch {
		case err != nil:
			return 0, err
		case p.endsFile:
			discard(p.file)
		case p.file != nil:
			return p.file.ReadAt(b[:p.size], p.at)
		default:
			return copy(b, p.bytes), nil
		}
	}
}

// take removes the first part, or its first n bytes.
func (s *spool) take(n int64) (part, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.applying = (time.Time{}); len(s.parts) == 0; s.changed.Wait() {
		if s.err != nil {
			return part{}, s.err
		}
	}
	rest := &s.parts[0]
	p := *rest
	if p.size = min(p.size, n); p.file == nil {
		p.bytes, rest.bytes = p.bytes[:p.size], p.bytes[p.size:]
	}
	if rest.at, rest.size = rest.at+p.size, rest.size-p.size; rest.size == 0 {
		*rest, s.parts = part{}, s.parts[1:]
	}
	s.inMemory -= int64(len(p.bytes))
	s.unread -= p.size
	s.applying = p.arrived
	s.changed.Broadcast()
	return p, nil
}

// close drops what is unread. It comes after the last Read.
func (s *spool) close() {
	s.mu.Lock()
	parts := s.parts
	s.parts, s.closed = nil, true
	s.changed.Broadcast()
	s.mu.Unlock()
	for _, p := range parts {
		if p.endsFile {
			discard(p.file)
		}
	}
}

// A spoolProgress says how far the reader is behind.
type spoolProgress struct {
	received, unread int64
	lag              time.Duration // since the bytes that are being applied arrived
	silence          time.Duration
}

func (s *spool) progress() spoolProgress {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := spoolProgress{received: s.received, unread: s.unread, silence: time.Since(s.heard)}
	if !s.applying.IsZero() {
		p.lag = time.Since(s.applying)
	}
	return p
}
