// Package clustercmd implements CLUSTER, SENTINEL, ROLE, WAIT and the other commands by which
// clients learn how the server is deployed. Routing is not here: see [engine.Router].
//
// Its handlers read a [clusterview.View], and take no locks themselves. An operator's order
// can take long, so it is refused inside a transaction.
package clustercmd
