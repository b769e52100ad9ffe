package s3

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A slowLink takes one pause to move each byte, either way. It replies with as many as it was sent.
type slowLink struct{ pause time.Duration }

type slowBody struct {
	ctx   context.Context
	pause time.Duration
	from  io.Reader
}

func (b slowBody) Read(p []byte) (int, error) {
	select {
	case <-time.After(b.pause):
		return b.from.Read(p[:1])
	case <-b.ctx.Done():
		return 0, context.Cause(b.ctx)
	}
}

func (l slowLink) RoundTrip(req *http.Request) (*http.Response, error) {
	sent, err := io.ReadAll(slowBody{req.Context(), l.pause, req.Body})
	if err != nil {
		return nil, err
	}
	return &http.Response{Body: io.NopCloser(slowBody{req.Context(), l.pause, strings.NewReader(string(sent))})}, nil
}

func TestOnlyARequestWithoutProgressTimesOut(t *testing.T) {
	for _, c := range []struct {
		pause   time.Duration
		size    int64
		wantErr string
	}{
		{14 * time.Second, 200, ""},
		{16 * time.Second, 200, "no progress for 15s"},
		{44 * time.Second, 16 << 20, ""},
		{46 * time.Second, 16 << 20, "no progress for 45s"},
	} {
		synctest.Test(t, func(t *testing.T) {
			req, _ := http.NewRequest(http.MethodPut, "http://store.invalid", strings.NewReader("0123456789"))
			req.ContentLength = c.size
			resp, err := (&transport{slowLink{c.pause}, 15 * time.Second}).RoundTrip(req)
			if err == nil {
				defer resp.Body.Close()
				_, err = io.ReadAll(resp.Body)
			}
			if (err == nil) != (c.wantErr == "") || err != nil && !strings.Contains(err.Error(), c.wantErr) {
				t.Errorf("%+v gave %v", c, err)
			}
		})
	}
}
