package s3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

// socketBuffer is about the most of an upload that the system takes before it has sent any.
const socketBuffer = 4 << 20

// A transport fails a request that makes no progress for a time. One limit then suits both
// 200 bytes to a dead host and 16 MB over a slow link.
type transport struct {
	next    http.RoundTripper
	timeout time.Duration
}

func newTransport(timeout time.Duration) *transport {
	// With its own DialContext it speaks HTTP/1.1, so a request that times out takes its dead connection with it.
	return &transport{timeout: timeout, next: &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: timeout}).DialContext,
		TLSHandshakeTimeout: timeout,
		MaxIdleConnsPerHost: 16,
		IdleConnTimeout:     15 * time.Second, // S3 closes them after about 20
		DisableCompression:  true,
	}}
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	// Progress cannot be seen while the socket's buffer drains, so an upload has up to three times as long.
	limit := t.timeout + 2*t.timeout/socketBuffer*time.Duration(min(max(req.ContentLength, 0), socketBuffer))
	ctx, cancel := context.WithCancelCause(req.Context())
	timer := time.AfterFunc(limit, func() {
		cancel(fmt.Errorf("timed out: %s made no progress for %v", req.URL.Host, limit.Round(t.timeout/10)))
	})
	progress := func() { timer.Reset(limit) }
	finish := func() {
		timer.Stop()
		cancel(nil)
	}
	watched := req.WithContext(ctx)
	if req.Body != nil && req.Body != http.NoBody {
		watched.Body = &watchedBody{req.Body, progress, func() {}}
	}
	resp, err := t.next.RoundTrip(watched)
	if err != nil {
		finish()
		return nil, err
	}
	progress()
	resp.Body = &watchedBody{resp.Body, progress, finish}
	return resp, nil
}

type watchedBody struct {
	io.ReadCloser
	onRead, onClose func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	defer b.onRead()
	return b.ReadCloser.Read(p)
}

func (b *watchedBody) Close() error {
	defer b.onClose()
	return b.ReadCloser.Close()
}

// A borrowedBody reads a caller's slice until it is released. net/http may go on reading a body
// after the request has failed, when the caller is already using the slice again.
type borrowedBody struct {
	mu       sync.Mutex
	rest     []byte
	released bool
}

func (b *borrowedBody) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case len(b.rest) == 0:
		return 0, io.EOF
	case b.released:
		return 0, errors.New("the request is over")
	}
	n := copy(p, b.rest)
	b.rest = b.rest[n:]
	return n, nil
}

func (b *borrowedBody) release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.released = true
}
