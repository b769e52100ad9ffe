package segment

const (
	// seekPrecision is the distance that is quicker to read through than to halve again.
	seekPrecision = 16 << 10
	// maxProbe is how far a probe looks for the start of a frame.
	maxProbe = 256 << 10
)

// Before returns the offset of a frame that has the time t or an earlier one, and is usually
// close to the last such frame. If it finds none, it returns the offset of the first frame.
//
// It is a binary search over the bytes. That works because a frame's checksums depend on its
// offset and the segment's salt, so no other bytes pass for a frame.
func (r *Reader) Before(t int64) (int64, error) {
	low, high := int64(HeaderSize), r.Size
	for high-low > seekPrecision {
		middle := low + (high-low)/2
		f, found, err := r.probe(middle, min(high, middle+maxProbe))
		switch {
		case err != nil:
			return 0, err
		case found && f.Time <= t:
			low = f.Offset
		default:
			high = middle
		}
	}
	return low, nil
}

// probe returns the first sound chunk of a commit that starts at from or later, and before to.
func (r *Reader) probe(from, to int64) (f Frame, found bool, err error) {
	for offset := from; offset < to; offset++ {
		f, fault, err := r.frame(offset)
		if err != nil || fault == "" && f.Kind != Synced {
			return f, err == nil, err
		}
	}
	return Frame{}, false, nil
}
