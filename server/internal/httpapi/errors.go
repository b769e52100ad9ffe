package httpapi

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/server/internal/engine"
)

// An httpError is an error that knows its status.
type httpError struct {
	status int
	text   string
}

func (p httpError) Error() string { return p.text }

var (
	errLoading        = httpError{http.StatusServiceUnavailable, "LOADING Yore is loading its data"}
	errTooManyClients = httpError{http.StatusServiceUnavailable, "ERR max number of clients reached"}
	errNoRoute        = httpError{http.StatusNotFound, "no such route: /openapi.json lists them"}
	errForeignCursor  = httpError{http.StatusBadRequest, "cursor must be one that this route gave, unchanged"}
)

func badRequest(format string, args ...any) error {
	return httpError{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// quoted repeats the start of a client's text in an error.
func quoted(text string) string { return fmt.Sprintf("%.128q", text) }

// statuses are those of error replies, by code. Any other is the client's mistake.
var statuses = map[string]int{
	"NOAUTH":      http.StatusUnauthorized,
	"WRONGPASS":   http.StatusUnauthorized,
	"NOPERM":      http.StatusForbidden,
	"READONLY":    http.StatusForbidden,
	"CONFLICT":    http.StatusConflict,
	"WRONGTYPE":   http.StatusConflict,
	"BUSYKEY":     http.StatusConflict,
	"TOOOLD":      http.StatusGone,
	"GAP":         http.StatusGone,
	"MOVED":       http.StatusMisdirectedRequest, // unless it can be a redirect
	"ASK":         http.StatusServiceUnavailable,
	"BACKUPDOWN":  http.StatusServiceUnavailable,
	"BUSY":        http.StatusServiceUnavailable,
	"CLUSTERDOWN": http.StatusServiceUnavailable,
	"LOADING":     http.StatusServiceUnavailable,
	"MASTERDOWN":  http.StatusServiceUnavailable,
	"MISCONF":     http.StatusServiceUnavailable,
	"NOREPLICAS":  http.StatusServiceUnavailable,
	"TRYAGAIN":    http.StatusServiceUnavailable,
	"OOM":         http.StatusInsufficientStorage,
}

// statusOf is the one place where an error gets its status.
func statusOf(err error) int {
	if p, ok := errors.AsType[httpError](err); ok {
		return p.status
	}
	refusal, ok := errors.AsType[engine.ErrorReply](err)
	if !ok {
		return http.StatusInternalServerError
	}
	if status, ok := statuses[refusal.Code()]; ok {
		return status
	}
	return http.StatusBadRequest
}

// redirect turns MOVED into a redirect, if it is known where that node serves HTTP.
func (x *exchange) redirect(err error) error {
	refusal, _ := errors.AsType[engine.ErrorReply](err)
	words := strings.Fields(string(refusal))
	if len(words) != 3 || words[0] != "MOVED" || x.api.Locate == nil {
		return err
	}
	base, ok := x.api.Locate(words[2])
	if !ok {
		return err
	}
	location := base + rawPath(x.r.URL)
	if x.r.URL.RawQuery != "" {
		location += "?" + x.r.URL.RawQuery
	}
	x.w.Header().Set("Location", location)
	return httpError{http.StatusTemporaryRedirect, string(refusal)}
}

func writeError(w http.ResponseWriter, r *http.Request, err error) {
	status := statusOf(err)
	switch status {
	case http.StatusUnauthorized:
		challenge(w, r)
	case http.StatusServiceUnavailable:
		w.Header().Set("Retry-After", "1")
	}
	writeJSON(w, status, append(appendError(nil, err.Error()), '\n'))
}

func appendError(dst []byte, text string) []byte {
	dst = append(dst, `{"error":`...)
	return append(jsonbytes.AppendText(dst, []byte(strings.ToValidUTF8(text, "\uFFFD"))), '}')
}
