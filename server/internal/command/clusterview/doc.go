// Package clusterview presents a cluster in Redis's terms of masters and replicas, for
// CLUSTER, SENTINEL, ROLE, INFO and HELLO.
//
// A [View] is built from one report of the node and does not change afterwards. Building it
// takes no lock of the store, so it is safe inside a transaction.
package clusterview
