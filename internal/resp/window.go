package resp

const (
	// windowSize is the size of redcon's read buffer. redcon appends every read to it and rewinds
	// only when it is exactly full of parsed commands; if it ends inside a command, it doubles.
	windowSize = 4096

	// maxDirect is the largest command that goes through redcon's buffer. It also bounds the
	// padding, which redcon parses two bytes at a time.
	maxDirect = 512

	// placeholder stands in for a larger command. redcon accepts the leading zero and the framer
	// does not, so no client can forge it.
	placeholder = "*01\r\n$0\r\n\r\n"

	// maxKept bounds the slices that a window keeps for reuse, in elements.
	maxKept = 64
)

// A window mirrors redcon's read buffer, so that it always fills exactly, at the end of a command.
// With 4,090 bytes used, a 14-byte PING does not fit: six bytes of blank lines fill the buffer,
// redcon rewinds, and the PING opens the next read.
type window struct {
	used  int      // bytes in redcon's buffer
	large [][]byte // the frames behind this read's placeholders, in order
	taken int      // how many of them nextLarge has returned
	args  [][]byte // their arguments
}

// put appends frame, or a placeholder for it, to this read's bytes. If there is no room, it pads them
// to the end of the window instead and reports false.
func (w *window) put(read, frame []byte) ([]byte, bool) {
	room := windowSize - w.used - len(read)
	switch {
	case len(frame) <= min(room, maxDirect):
		return append(read, frame...), true
	case len(frame) > maxDirect && len(placeholder) <= room:
		w.large = append(w.large, frame)
		return append(read, placeholder...), true
	}
	for range room / 2 {
		read = append(read, crlf...)
	}
	if room%2 == 1 {
		read = append(read, '\n')
	}
	return read, false
}

// advance records a read of n bytes.
func (w *window) advance(n int) { w.used = (w.used + n) % windowSize }

func isPlaceholder(raw []byte) bool { return raw[1] == '0' }

// nextLarge returns the arguments behind the next placeholder.
func (w *window) nextLarge() [][]byte {
	start := len(w.args)
	w.args = appendArgs(w.args, w.large[w.taken])
	w.taken++
	return w.args[start:len(w.args):len(w.args)]
}

// forget lets go of the last read's large commands.
func (w *window) forget() {
	if len(w.large) > 0 {
		w.large, w.args, w.taken = emptied(w.large), emptied(w.args), 0
	}
}

func emptied(s [][]byte) [][]byte {
	if cap(s) > maxKept {
		return nil
	}
	clear(s)
	return s[:0]
}
