package segment

import "github.com/yoredb/yore/internal/codec/format"

const scanBuffer = 256 << 10

// Extent is how far a segment holds whole commits.
type Extent struct {
	Size    int64
	Time    int64 // of the last one, or the segment's start
	Commits int64
}

// Scan passes the chunks of a segment to visit, which may be nil, in order, and
// returns how far they made whole commits. If that is not to the end, the error
// says why; visit may then have seen the start of a commit that has no end.
func (r *Reader) Scan(start int64, visit func(Frame) error) (Extent, error) {
	r.ReadAhead()
	whole := Extent{Size: HeaderSize, Time: start}
	var open int64 // the time of the commit whose end is still to come
	for offset := whole.Size; offset < r.Size; {
		f, err := r.Frame(offset)
		if err != nil {
			return whole, err
		}
		if open != 0 && (f.Time != open || f.Kind == Synced) || f.Kind != Synced && f.Time <= whole.Time {
			return whole, &format.Fault{Offset: offset, Reason: "a frame is out of order"}
		}
		if f.Kind != Synced && visit != nil {
			if err := visit(f); err != nil {
				return whole, err
			}
		}
		offset = f.Next()
		switch f.Kind {
		case Part:
			open = f.Time
		case End:
			open, whole = 0, Extent{offset, f.Time, whole.Commits + 1}
		case Synced:
			whole.Size = offset
		}
	}
	if open != 0 {
		return whole, &format.Fault{Offset: r.Size, Reason: "the last commit has no end"}
	}
	return whole, nil
}

// Search reports whether any sound frame from offset on is one that want
// accepts. It steps over damage.
func (r *Reader) Search(offset int64, want func(Frame) bool) (bool, error) {
	r.ReadAhead()
	for offset+frameHeader <= r.Size {
		f, fault, err := r.frame(offset)
		switch {
		case err != nil:
			return false, err
		case fault != "":
			offset++
		case want(f):
			return true, nil
		default:
			offset = f.Next()
		}
	}
	return false, nil
}
