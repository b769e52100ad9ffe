//go:build !linux

package mem

// There is never a reservation here, so every Block is on the Go heap.
type reservation struct{}

func reserve() *reservation { return nil }

func (*reservation) open(int) ([]byte, bool) { return nil, false }

func (*reservation) release(int) {}
