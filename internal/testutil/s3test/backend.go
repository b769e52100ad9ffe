package s3test

import (
	"net/http"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// newBackend returns a handler of the S3 protocol, with an empty Bucket.
func newBackend(t testing.TB) http.Handler {
	objects := s3mem.New()
	if err := objects.CreateBucket(Bucket); err != nil {
		t.Fatal(err)
	}
	return gofakes3.New(objects).Server()
}
