package httpapi

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"slices"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
)

// JSON can be six times the size of the bytes that it stands for, so a large body is sent while it is
// being made. By then its command has succeeded.

const (
	// spillSize is how much of a body may gather before it is sent.
	spillSize = 1 << 20
	// encodeStep is how much of a long string is encoded at a time. Base64 needs a multiple of 3.
	encodeStep = 48 << 10
)

// spill sends the body so far if it is large, and returns what is left to append to. It keeps the
// last byte, which tells whether a comma is needed.
func (x *exchange) spill(body []byte) []byte {
	if len(body) < spillSize {
		return body
	}
	if !x.started {
		x.prepare()
		setJSONHeaders(x.w)
		x.w.WriteHeader(cmp.Or(x.status, http.StatusOK))
		x.started = true
	}
	last := len(body) - 1
	_, _ = x.w.Write(body[:last]) // a client that has left cannot be told
	return append(body[:0], body[last])
}

// appendText writes valid UTF-8 as a string. The quotes between two steps are taken out.
func (x *exchange) appendText(dst, b []byte) []byte {
	step := min(len(b), encodeStep)
	dst = jsonbytes.AppendText(dst, b[:step])
	for b = b[step:]; len(b) > 0; b = b[step:] {
		dst = x.spill(dst[:len(dst)-1])
		quote := len(dst)
		step = min(len(b), encodeStep)
		dst = jsonbytes.AppendText(dst, b[:step])
		dst = append(dst[:quote], dst[quote+1:]...)
	}
	return dst
}

func (x *exchange) appendBase64(dst, b []byte) []byte {
	dst = append(dst, '"')
	for step := range slices.Chunk(b, encodeStep) {
		dst = base64.StdEncoding.AppendEncode(x.spill(dst), step)
	}
	return append(dst, '"')
}
