// Package location opens the store that a URL names, for the server and the command line.
// It is apart from objstore so that programs which only embed the data do not link an S3 client.
package location

import (
	"os"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/objstore/s3"
)

// Open returns the store at s3://bucket/prefix or file:///path. The endpoint and the region are
// for S3, and may be empty. It makes no request, so a store that is down opens too.
func Open(url, endpoint, region string) (objstore.Store, error) {
	u, err := objstore.ParseURL(url)
	switch {
	case err != nil:
		return nil, err
	case u.Bucket != "":
		return s3.New(s3.Config{URL: u, Endpoint: endpoint, Region: region, Getenv: os.Getenv})
	}
	return objstore.NewFolder(u.Path), nil
}
