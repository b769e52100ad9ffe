package list

// A buffer is a slice with spare room at both ends.
type buffer[T any] struct {
	buf  []T
	head int // the room before the first item
}

func (s *buffer[T]) live() []T { return s.buf[s.head:] }
func (s *buffer[T]) len() int  { return len(s.buf) - s.head }

// nearFront reports whether a change to the n items at i moves fewer items before
// them than after.
func (s *buffer[T]) nearFront(i, n int) bool { return i < s.len()-i-n }

// hasRoom reports whether open(i, n) may be called.
func (s *buffer[T]) hasRoom(i, n int) bool {
	if s.nearFront(i, 0) {
		return s.head >= n
	}
	return cap(s.buf)-len(s.buf) >= n
}

// open makes a gap of n items at i, which the caller must fill.
func (s *buffer[T]) open(i, n int) {
	live := s.live()
	if s.nearFront(i, 0) {
		s.head -= n
		copy(s.live(), live[:i])
	} else {
		s.buf = s.buf[:len(s.buf)+n]
		copy(s.live()[i+n:], live[i:])
	}
}

// close removes the n items at i, and keeps no reference to them.
func (s *buffer[T]) close(i, n int) {
	live := s.live()
	if s.nearFront(i, n) {
		copy(live[n:], live[:i])
		clear(live[:n])
		s.head += n
	} else {
		copy(live[i:], live[i+n:])
		clear(live[len(live)-n:])
		s.buf = s.buf[:len(s.buf)-n]
	}
}

// moveTo puts the items in buf, from head on.
func (s *buffer[T]) moveTo(buf []T, head int) {
	live := s.live()
	s.buf, s.head = buf[:head+len(live)], head
	copy(s.live(), live)
}
