package segment

import (
	"bytes"
	"slices"
)

// Regroup takes frames that Append made, in pieces that end anywhere, and returns them in runs that
// each end with a frame. It copies only the frames that cross a border. If the last frame is cut
// short, so is the last run.
func Regroup(pieces [][]byte) (runs [][]byte) {
	if len(pieces) == 1 {
		return slices.Clone(pieces)
	}
	left := 0
	for _, piece := range pieces {
		left += len(piece)
	}
	var crossing []byte
	for _, piece := range pieces {
		left -= len(piece)
		for len(crossing) > 0 && len(piece) > 0 {
			missing := frameSize(crossing) - len(crossing)
			n := min(missing, len(piece))
			crossing = append(slices.Grow(crossing, min(missing, len(piece)+left)), piece[:n]...)
			if piece = piece[n:]; frameSize(crossing) == len(crossing) {
				runs, crossing = append(runs, crossing), nil
			}
		}
		rest := piece
		for frameSize(rest) <= len(rest) {
			rest = rest[frameSize(rest):]
		}
		if len(rest) < len(piece) {
			runs = append(runs, piece[:len(piece)-len(rest)])
		}
		if len(rest) > 0 {
			crossing = bytes.Clone(rest)
		}
	}
	if len(crossing) > 0 {
		runs = append(runs, crossing)
	}
	return runs
}

// frameSize returns the size of the frame that starts b, or of a header if b holds less than that.
func frameSize(b []byte) int {
	if len(b) < frameHeader {
		return frameHeader
	}
	return frameHeader + int(le.Uint32(b))
}
