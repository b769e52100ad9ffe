// Package clients has real libraries and programs do their normal jobs against
// the built yore binary, and has chromium use its console. It is a module of its
// own so that they stay out of Yore's go.mod.
//
//	go test -C tests/clients -tags external          against Yore
//	go test -C tests/clients -tags external -redis   against redis-server, to check the tests
//
// Name no package, or add -count=1: Go's test cache does not watch the server's
// sources from here. The programs are Debian's; .ci/run lists their packages.
package clients
