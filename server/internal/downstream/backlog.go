package downstream

const blockSize = 16 << 10

// A backlog holds the end of the stream, once for all replicas. A position counts the bytes of the
// stream before it. Bytes never change or move, so a slice of them may be read with no lock.
type backlog struct {
	blocks     [][]byte // all but the last are full
	start, end int64
}

func (b *backlog) append(data []byte) {
	b.end += int64(len(data))
	for len(data) > 0 {
		if n := len(b.blocks); n == 0 || len(b.blocks[n-1]) == blockSize {
			b.blocks = append(b.blocks, make([]byte, 0, blockSize))
		}
		last := &b.blocks[len(b.blocks)-1]
		n := min(len(data), blockSize-len(*last))
		*last, data = append(*last, data[:n]...), data[n:]
	}
}

// from appends to dst the bytes from a position on, until dst is full.
func (b *backlog) from(position int64, dst [][]byte) [][]byte {
	for position < b.end && len(dst) < cap(dst) {
		at := position - b.start
		rest := b.blocks[at/blockSize][at%blockSize:]
		dst, position = append(dst, rest), position+int64(len(rest))
	}
	return dst
}

// trim drops the blocks that lie wholly before a position.
func (b *backlog) trim(position int64) {
	for b.start+blockSize <= position {
		b.blocks[0] = nil
		b.blocks, b.start = b.blocks[1:], b.start+blockSize
	}
}

func (b *backlog) clear() { b.blocks, b.start = nil, b.end }
