// Package tests drives the built yore binary as its users do: over sockets,
// with signals, and through the files in its data folder.
//
//	go test ./tests/...                  needs only Go
//	go test -tags external ./tests/...   also needs redis-server and redis-cli
//	go run ./tests/bench                 measures Yore beside Redis
package tests
