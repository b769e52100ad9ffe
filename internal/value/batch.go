package value

// A command of a Batch ends when it has reached either limit.
const batchLen, batchSize = 128, 64 << 10

// A Batch gathers elements into commands of bounded size on one key.
type Batch struct {
	emit    Emit
	name    string
	args    [][]byte
	n, size int
}

// NewBatch returns an empty batch. The caller must Flush it.
func NewBatch(key []byte, emit Emit) *Batch { return &Batch{emit: emit, args: [][]byte{key}} }

// Add adds one element's words to the command with that name. They must last
// until Flush.
func (b *Batch) Add(name string, words ...[]byte) {
	if name != b.name || b.n == batchLen || b.size >= batchSize {
		b.Flush()
	}
	b.name, b.args = name, append(b.args, words...)
	b.n++
	for _, word := range words {
		b.size += len(word)
	}
}

// Flush emits the command in hand, if there is one.
func (b *Batch) Flush() {
	if b.n > 0 {
		b.emit(b.name, b.args...)
	}
	b.args, b.n, b.size = b.args[:1], 0, 0
}
