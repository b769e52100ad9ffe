// Package cluster tests clusters of real processes, which it kills, pauses and cuts off.
//
// A busy machine may hold an election at any moment. So every test asserts safety always,
// and waits long for anything that only needs a leader.
package cluster
