// Package replica tests Redis's replication protocol between real processes: Yore following
// Redis, Redis following Yore, and Yore following Yore. Only the last needs no build tag.
//
//	go test -tags external ./tests/replica
//	go test -tags external ./tests/replica -run Faults -seed 7 -rounds 20 -timeout 1h
package replica
