// Package differential sends the same random commands, valid and invalid, to
// Yore and to a real redis-server, and requires the same replies.
//
//	go test -tags external ./tests/differential -seed 7 -steps 100000 -families strings,expiry
//
// To cover a new family of commands, add a file that calls register with its
// generators and, for a new type, registerType with a way to read a whole value.
//
// A Workload sends the same commands to one server, for the tests of other packages.
package differential
