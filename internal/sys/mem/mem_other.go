//go:build !linux

package mem

// coldPages come from the Go heap, which returns dropped ones to the operating
// system in its own time.
type coldPages struct{}

func (coldPages) get(bool) *Page { return new(Page) }

func (coldPages) put(*Page) {}
