package httpapi

import (
	"cmp"
	"context"
	"log"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/settings"
)

// serveLogged writes a line when the request has ended. It has the path, and so
// the key, but no query, header or body.
func (a *api) serveLogged(w http.ResponseWriter, r *http.Request) {
	c, rec, began := clientOf(r), &recorder{ResponseWriter: w}, time.Now()
	c.user = ""
	a.ServeHTTP(rec, r)
	a.server.log.LogAttrs(context.Background(), slog.LevelInfo, "request",
		slog.String("method", r.Method), slog.String("path", rawPath(r.URL)), slog.Int("status", cmp.Or(rec.status, http.StatusOK)),
		slog.Int("bytes", rec.bytes), slog.Duration("took", time.Since(began).Round(time.Microsecond)),
		slog.String("client", r.RemoteAddr), slog.String("user", c.user))
}

// A recorder notes what a reply was.
type recorder struct {
	http.ResponseWriter
	status, bytes int
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *recorder) Write(p []byte) (int, error) {
	n, err := r.ResponseWriter.Write(p)
	r.bytes += n
	return n, err
}

// Unwrap lets a stream be flushed.
func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// newErrorLog takes what net/http has to say.
func newErrorLog(to *slog.Logger) *log.Logger { return log.New(errorLog{to}, "", 0) }

type errorLog struct{ to *slog.Logger }

// Write keeps quiet about failed handshakes, which any remote client can cause.
func (l errorLog) Write(line []byte) (int, error) {
	level, text := slog.LevelError, strings.TrimSpace(string(line))
	if strings.HasPrefix(text, "http: TLS handshake error") {
		level = settings.LevelVerbose
	}
	l.to.Log(context.Background(), level, "the HTTP server met an error", "error", text)
	return len(line), nil
}
