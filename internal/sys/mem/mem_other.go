//go:build !linux

package mem

// A pageSource takes pages from the Go heap, which returns dropped ones to the operating
// system in its own time.
type pageSource struct{}

func (pageSource) get(bool) *Page { return new(Page) }

func (pageSource) put(*Page) {}
