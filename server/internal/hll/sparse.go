package hll

import "slices"

// The sparse form lists runs of equal registers. Each field holds its number less one.
//
//	00llllll            up to 64 zeros
//	01llllll llllllll   up to 16,384 zeros
//	1rrrrrll            up to 4 registers with a rank up to 32
const (
	longZerosTag = 0x40
	rankedTag    = 0x80

	maxShortZeros = 64
	maxRankedRun  = 4
	maxSparseRank = 32

	// maxSparseSize counts the header. It is Redis's default.
	maxSparseSize = 3000
)

type run struct {
	rank   uint8
	length int
}

// readRun returns the run that starts b, and its size: 0 if there is no whole run.
func readRun(b []byte) (r run, size int) {
	switch {
	case len(b) == 0:
	case b[0] >= rankedTag:
		return run{b[0]>>2%maxSparseRank + 1, int(b[0]%maxRankedRun) + 1}, 1
	case b[0] < longZerosTag:
		return run{0, int(b[0]) + 1}, 1
	case len(b) > 1:
		return run{0, int(b[0]-longZerosTag)<<8 + int(b[1]) + 1}, 2
	}
	return run{}, 0
}

// appendTo appends nothing for an empty run.
func (r run) appendTo(b []byte) []byte {
	switch n := r.length - 1; {
	case r.length == 0:
		return b
	case r.rank > 0:
		return append(b, rankedTag|(r.rank-1)<<2|byte(n))
	case r.length <= maxShortZeros:
		return append(b, byte(n))
	default:
		return append(b, longZerosTag|byte(n>>8), byte(n))
	}
}

// eachRun visits the runs, each with its first register. None that it visits goes
// past the last register.
func eachRun(body []byte, visit func(first int, r run)) error {
	first := 0
	for len(body) > 0 {
		r, size := readRun(body)
		if size == 0 || first+r.length > registers {
			return ErrCorrupt
		}
		visit(first, r)
		first, body = first+r.length, body[size:]
	}
	if first != registers {
		return ErrCorrupt
	}
	return nil
}

// A location is where a register is in a sparse value.
type location struct {
	run
	skipped    int // registers of the run that come before this one
	start, end int // the run's bytes
	previous   int // where the run before starts; start if there is none
}

// locate reads only as far as the register, so it misses any damage after that.
func locate(value []byte, index int) (location, error) {
	for previous, at := headerSize, headerSize; ; {
		r, size := readRun(value[at:])
		if size == 0 {
			return location{}, ErrCorrupt
		}
		if index < r.length {
			return location{r, index, at, at + size, previous}, nil
		}
		index, previous, at = index-r.length, at, at+size
	}
}

// appendSplit appends the runs that replace the location's when its register takes a rank.
func (s location) appendSplit(b []byte, rank uint8) []byte {
	b = run{s.rank, s.skipped}.appendTo(b)
	b = run{rank, 1}.appendTo(b)
	return run{s.rank, s.length - s.skipped - 1}.appendTo(b)
}

// joinRuns merges neighbours of equal rank, around a split. Any amount of merging
// is valid; five tries from the run before gives the same bytes as Redis.
func joinRuns(value []byte, at int) []byte {
	for range 5 {
		r, size := readRun(value[at:])
		next, _ := readRun(value[at+size:])
		if r.length += next.length; r.rank > 0 && r.rank == next.rank && r.length <= maxRankedRun {
			value = slices.Delete(r.appendTo(value[:at])[:len(value)], at+1, at+2)
		} else {
			at += size
		}
	}
	return value
}
