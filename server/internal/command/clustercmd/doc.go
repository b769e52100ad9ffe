// Package clustercmd implements CLUSTER, SENTINEL, ROLE, WAIT and the other commands by which
// clients learn how the server is deployed, and those of a single server's replication: REPLICAOF,
// PSYNC and FAILOVER. Routing is not here: see [engine.Router].
//
// Its handlers take no locks themselves. In a cluster they read a [clusterview.View]. An operator's
// order can take long, so it is refused inside a transaction.
package clustercmd
