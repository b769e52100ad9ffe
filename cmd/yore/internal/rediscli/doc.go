// Package rediscli is the binary under the names redis-cli and valkey-cli.
//
//	options.go → run.go → client.go → dial.go
//	               │         └→ format.go
//	               └→ lines.go, scan.go, pipe.go
//
// Probes and scripts depend on that program's exact output and exit status, so this package
// keeps even the surprising parts: an error reply goes to standard output with status 0, and
// a command is sent though AUTH or SELECT has failed. Package shell is the careful client; it
// supplies the prompt and HELP here.
package rediscli
