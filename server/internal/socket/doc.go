// Package socket reads and writes one client connection. It knows nothing about commands.
//
// A [Guard] stands between a socket and redcon, whose parser trusts its input:
//
//	socket → input → framer, batch → window → redcon → handler
//	socket ← output ← BeforeFlush ← Writer ←──────────────┘
//
// A server's listener returns each connection wrapped by [NewGuard], and its handler is like this:
//
//	guard := conn.NetConn().(*socket.Guard)
//	for _, args := range guard.Batch(cmd) {
//		if !guard.Closing() {
//			guard.Out().Bulk(args[0])
//		}
//	}
//
// Invariants:
//   - redcon sees only whole, valid arrays and blank lines, and its buffer never grows.
//   - How the input is split into packets changes neither the commands nor the error.
//   - Framing takes linear time, and memory follows the bytes received, never a declared length.
//   - Commands before a bad frame are answered before the error is.
//   - No reply leaves before BeforeFlush has returned, and no flush waits for the peer.
//   - Of the guards that share an [Order], one that is silent or blocked delays no other.
//   - An idle plain socket holds no input buffer, no reply buffer and no goroutine of the guard's.
//     A suspended one holds nothing of redcon's either.
package socket
