package socket

import "net"

// A Transport is the socket beneath a TLS connection. It lets that connection take part in an [Order],
// although its guard does not read the socket itself. The connection given to [NewGuard] must return
// it from a method named Transport.
type Transport struct {
	net.Conn

	raw     *rawConn // nil if there is no order to keep
	ordered bool     // the guard is reading the next commands
}

// Read is for TLS alone.
func (t *Transport) Read(p []byte) (int, error) {
	if t.ordered {
		if err := t.raw.takeTurn(); err != nil {
			return 0, err
		}
	}
	return t.Conn.Read(p)
}

// join makes in a member of order, if it has a socket.
func (in *input) join(order *Order) {
	if in.raw != nil {
		in.member = in.raw.join(order)
	} else if secure, ok := in.conn.(interface{ Transport() *Transport }); ok {
		t := secure.Transport()
		if t.raw = newRawConn(t.Conn, in); t.raw != nil {
			in.transport, in.member = t, t.raw.join(order)
			in.member.stepAside()
		}
	}
}

// shakingHands reports whether TLS has yet to yield any input. Nobody waits for a handshake.
func (in *input) shakingHands() bool { return in.transport != nil && in.total.Load() == 0 }

// read reads from a connection that is not a plain socket.
func (in *input) read(p []byte) (int, error) {
	if t := in.transport; t != nil && in.member.ordered() && !in.shakingHands() {
		t.ordered = true
		defer func() { t.ordered = false }()
	}
	return in.conn.Read(p)
}
