package socket

const (
	// windowSize is the size of redcon's read buffer. redcon appends every read to it and rewinds
	// only when it is exactly full of parsed commands; if it ends inside a command, it doubles.
	windowSize = 4096

	// maxDirect is the largest command that goes through redcon's buffer.
	maxDirect = 512

	// placeholder stands in for a command that does not. redcon accepts the leading zero and the
	// framer does not, so no client can forge it.
	placeholder = "*01\r\n$0\r\n\r\n"
)

// A window mirrors redcon's read buffer, so that it always fills exactly, at the end of a command,
// and otherwise has room for a placeholder. With 4,076 bytes used, a 14-byte PING would leave six:
// blank lines fill them, and redcon rewinds.
type window struct{ used int }

// put writes frame, or a placeholder for it, to p. It returns how many bytes redcon is to read.
func (w *window) put(p, frame []byte) (n int, direct bool) {
	room := windowSize - w.used
	if direct = len(frame) <= min(room, maxDirect); direct {
		n = copy(p, frame)
	} else {
		n = copy(p, placeholder)
	}
	if room-n < len(placeholder) {
		for ; n < room; n++ {
			p[n] = '\n'
		}
	}
	w.used = (w.used + n) % windowSize
	return n, direct
}

func isPlaceholder(raw []byte) bool { return raw[1] == '0' }
