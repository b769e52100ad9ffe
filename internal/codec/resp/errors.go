package resp

// A ProtocolError is input that cannot be framed. Its text, after "ERR ", is what the client is sent.
// It may quote one byte of that input.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

const (
	errInlineSize  ProtocolError = "too big inline request"
	errQuotes      ProtocolError = "unbalanced quotes in request"
	errCountSize   ProtocolError = "too big mbulk count string"
	errCount       ProtocolError = "invalid multibulk length"
	errCountNoAuth ProtocolError = "unauthenticated multibulk length"
	errLengthSize  ProtocolError = "too big bulk count string"
	errLength      ProtocolError = "invalid bulk length"
	errBulkNoAuth  ProtocolError = "unauthenticated bulk length"

	// Redis has no words for this one: it closes the connection in silence.
	errCommandSize ProtocolError = "command is larger than 1 GB"
)

func errNotBulk(got byte) ProtocolError {
	return ProtocolError("expected '$', got '" + string([]byte{got}) + "'")
}
