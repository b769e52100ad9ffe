package httpapi

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"

	"github.com/yoredb/yore/internal/text/timespec"
)

// A window is the time after From and up to To. Both are absolute, so that a reply can give them
// back for the next request: "-5m" would have moved by then.
type window struct{ From, To int64 }

// window reads the parameters from and to, by one reading of the clock.
func (x *exchange) window() (w window, err error) {
	if x.time("from") == "" {
		return w, badRequest("the parameter from is required")
	}
	now := x.session.Now()
	if w.From, err = timespec.Parse([]byte(x.time("from")), now); err != nil {
		return w, fieldError("from:", err)
	}
	w.To, err = timespec.Parse([]byte(cmp.Or(x.time("to"), "now")), now)
	return w, fieldError("to:", err)
}

// window reads the fields from and to.
func (b body) window(now int64) (w window, err error) {
	if !b.has("from") {
		return w, errRequired("from")
	}
	if _, w.From, err = b.time("from", now); err != nil {
		return w, err
	}
	if w.To = now; b.has("to") {
		_, w.To, err = b.time("to", now)
	}
	return w, err
}

func timeArgument(t int64) string {
	if t == timespec.Horizon {
		return "0"
	}
	return timespec.Format(t)
}

// command starts a command that takes the window as its first arguments.
func (w window) command(name string) [][]byte {
	return argv(name, timeArgument(w.From), timeArgument(w.To))
}

// openReply starts an object with the fields from and to.
func (w window) openReply(x *exchange) []byte {
	out := x.appendField(append(x.buf, '{'), "from", []byte(timeArgument(w.From)))
	return x.appendField(out, "to", []byte(timeArgument(w.To)))
}

// wrapCursor joins the window to a command's cursor, so that every page is of the same window.
func (w window) wrapCursor(cursor []byte) []byte {
	packed, _ := binary.Append(nil, binary.BigEndian, w) // fails only for a type with no fixed size
	return base64.RawURLEncoding.AppendEncode(nil, append(packed, cursor...))
}

func unwrapCursor(text string) (w window, cursor []byte, err error) {
	packed, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(packed) <= binary.Size(w) {
		return w, nil, errForeignCursor
	}
	n, err := binary.Decode(packed, binary.BigEndian, &w)
	return w, packed[n:], err
}
