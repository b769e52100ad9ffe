//go:build tools

package s3test

import (
	"net/http"
	"testing"
)

// newBackend skips the test. gofakes3 has a file of package main behind the same tag, so no build with the tag can import it.
func newBackend(t testing.TB) http.Handler {
	t.Skip("the S3 server does not compile with -tags tools: run this test without the tag")
	return nil
}
