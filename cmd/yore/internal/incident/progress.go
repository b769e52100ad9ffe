package incident

import (
	"fmt"
	"io"
	"sync"
	"time"
)

// progressInterval is also how long work may take before any progress is shown.
const progressInterval = 250 * time.Millisecond

// A progress is a line on a terminal that says what is going on, and for how long it has.
type progress struct {
	terminal io.Writer
	done     chan struct{}
	ticking  sync.WaitGroup

	mu    sync.Mutex
	text  string
	width int // of what is on the screen
}

// startProgress shows nothing unless the session has a terminal. The caller must call stop.
func (s *Session) startProgress(text string) *progress {
	p := &progress{terminal: s.Notices, done: make(chan struct{}), text: text}
	if s.Progress {
		p.ticking.Go(p.tick)
	}
	return p
}

func (p *progress) tick() {
	start, ticker := time.Now(), time.NewTicker(progressInterval)
	defer ticker.Stop()
	for {
		select {
		case <-p.done:
			return
		case <-ticker.C:
			p.mu.Lock()
			p.show(fmt.Sprintf("%s (%v)", p.text, time.Since(start).Truncate(time.Second)))
			p.mu.Unlock()
		}
	}
}

// show replaces the line. The caller holds mu.
func (p *progress) show(line string) {
	if p.width > 0 || line != "" {
		fmt.Fprintf(p.terminal, "%-*s\r", p.width, line)
		p.width = len(line)
	}
}

// print calls write with the line cleared, since output may go to the same terminal. The line comes
// back with a new text.
func (p *progress) print(text string, write func() error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.show("")
	p.text = text
	return write()
}

// set changes the text, which shows at the next tick.
func (p *progress) set(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.text = text
}

func (p *progress) stop() {
	close(p.done)
	p.ticking.Wait()
	p.show("")
}
