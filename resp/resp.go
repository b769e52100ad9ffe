// Package resp is Redis's wire protocol, as Yore's server speaks it. It knows nothing about
// commands or sockets.
//
// A [Framer] finds where each request ends in a stream of bytes, within Redis's limits.
// A [Writer] encodes replies in RESP2 or RESP3.
package resp

import "github.com/yoredb/yore/internal/codec/resp"

// A ProtocolError is input that cannot be framed. Its text, after "ERR ", is what Redis sends the
// client. It may quote one byte of that input.
type ProtocolError = resp.ProtocolError

// A Framer finds where commands end. The zero value is ready to use. The caller may move the bytes
// of an unfinished command between calls. Framing takes linear time however the input is split.
type Framer struct{ framer resp.Framer }

// Next frames the command that starts b. It returns the command as an array of bulk strings, and the
// number of bytes of b that it took. A size of 0 asks for more input: call again with the same bytes
// and more. A nil frame with a size is input to skip. An error is a [ProtocolError], and is final.
//
// A client that is not authenticated may send at most 10 arguments of 16 KB each.
//
// A frame aliases b, unless the command was inline. Next may overwrite line ends in b with CRLF.
func (f *Framer) Next(b []byte, authenticated bool) (frame []byte, size int, err error) {
	return f.framer.Next(b, authenticated)
}

// SplitInline splits a line into words by the rules of Redis's inline commands. Double quotes take
// the escapes \n, \r, \t, \b, \a and \xNN; single quotes take only \'. A quote may open inside a word
// but must close at its end, or the error is a [ProtocolError]. The words do not alias line.
func SplitInline(line []byte) ([][]byte, error) { return resp.SplitInline(line) }

// AppendDouble appends the text that [Writer.Double] writes.
func AppendDouble(b []byte, f float64) []byte { return resp.AppendDouble(b, f) }

// A Writer is a buffer of encoded replies. The zero value is empty and speaks RESP2. It is not safe
// for concurrent use.
type Writer struct{ out resp.Writer }

// SetProtocol selects RESP3 if version is 3, and RESP2 otherwise, for later writes.
func (w *Writer) SetProtocol(version int) { w.out.SetProtocol(version) }

// Bytes returns the buffer, which is valid until the next write.
func (w *Writer) Bytes() []byte { return w.out.Bytes() }

// Reset empties the buffer, and keeps its memory and the protocol.
func (w *Writer) Reset() { w.out.Truncate(0) }

// Status writes a simple string, such as "OK". CR and LF become spaces.
func (w *Writer) Status(text string) { w.out.Status(text) }

// Error writes an error. The text starts with its code, as in "ERR syntax error". CR and LF become
// spaces.
func (w *Writer) Error(text string) { w.out.Error(text) }

// Int writes an integer.
func (w *Writer) Int(n int64) { w.out.Int(n) }

// Bulk writes a binary-safe string. A nil b is the empty string, not null.
func (w *Writer) Bulk(b []byte) { w.out.Bulk(b) }

// BulkString is Bulk for a string.
func (w *Writer) BulkString(s string) { w.out.BulkString(s) }

// Null writes a missing value: the null bulk string in RESP2.
func (w *Writer) Null() { w.out.Null() }

// NullArray writes a missing collection: the null array in RESP2.
func (w *Writer) NullArray() { w.out.NullArray() }

// Bool writes a boolean: 1 or 0 in RESP2.
func (w *Writer) Bool(v bool) { w.out.Bool(v) }

// Double writes f as C's %.17g does: a bulk string in RESP2.
func (w *Writer) Double(f float64) { w.out.Double(f) }

// Verbatim writes text meant to be shown as it is: a bulk string in RESP2.
func (w *Writer) Verbatim(text string) { w.out.Verbatim(text) }

// Array starts an array of n elements.
func (w *Writer) Array(n int) { w.out.Array(n) }

// Map starts a map of n pairs: a flat array in RESP2.
func (w *Writer) Map(n int) { w.out.Map(n) }

// Set starts a set of n elements: an array in RESP2.
func (w *Writer) Set(n int) { w.out.Set(n) }

// Push starts an out-of-band message of n elements: an array in RESP2.
func (w *Writer) Push(n int) { w.out.Push(n) }
