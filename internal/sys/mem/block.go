package mem

// MaxBlockSize is the most that a Block can grow to in place: a string of 512 MB, and room for its key.
const MaxBlockSize = 512<<20 + 2*PageSize

// A Block is one large run of bytes. On Linux it is outside the Go heap, grows without being
// copied, and gives its memory back as soon as it is freed. Elsewhere, or if the system refuses the
// address space, it is an ordinary slice. It is not safe for concurrent use.
type Block struct {
	bytes    []byte
	reserved *reservation // nil if bytes is on the Go heap
}

// NewBlock returns a block of zeros. It must be freed.
func NewBlock(size int) *Block {
	b := &Block{reserved: reserve()}
	if !b.Grow(size) {
		b.Free()
		b.bytes = make([]byte, size)
	}
	return b
}

// Bytes returns the block's contents. They stay where they are until Free.
func (b *Block) Bytes() []byte { return b.bytes }

// Grow adds zeros up to at least a size, and reports whether it could.
func (b *Block) Grow(size int) bool {
	if size <= len(b.bytes) {
		return true
	}
	if b.reserved == nil || size > MaxBlockSize {
		return false
	}
	grown, ok := b.reserved.open((size + PageSize - 1) / PageSize * PageSize)
	if ok {
		countPages((len(grown) - len(b.bytes)) / PageSize)
		b.bytes = grown
	}
	return ok
}

// Free empties the block.
func (b *Block) Free() {
	if b.reserved != nil {
		b.reserved.release(len(b.bytes))
		countPages(-len(b.bytes) / PageSize)
	}
	*b = Block{}
}

func countPages(n int) {
	pool.Lock()
	defer pool.Unlock()
	pool.inUse += n
}
