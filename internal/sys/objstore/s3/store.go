package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/yoredb/yore/internal/sys/objstore"
)

const (
	amazon = "https://s3.amazonaws.com"
	// maxReserved bounds the memory that Get sets aside on the word of a Content-Length.
	maxReserved = 32 << 20
)

// Config says which store to use, and how.
type Config struct {
	URL objstore.URL
	// Endpoint and Region may be empty: then the AWS variables decide, or else it is Amazon's own.
	Endpoint, Region string
	// Getenv reads the AWS variables.
	Getenv func(string) string
	// Timeout is how long a request may go without progress. 0 means 15 seconds.
	Timeout time.Duration
}

type store struct {
	client *minio.Core
	url    objstore.URL
	prefix string // ends in "/" unless it is empty
	secure bool
	region string // "" if the client looks it up
}

// New returns a store. It makes no request.
func New(cfg Config) (objstore.Store, error) {
	env := cfg.Getenv
	endpoint, err := objstore.ParseEndpoint(cmp.Or(cfg.Endpoint, env("AWS_ENDPOINT_URL_S3"), env("AWS_ENDPOINT_URL"), amazon))
	if err != nil {
		return nil, fmt.Errorf("invalid backup-endpoint or AWS_ENDPOINT_URL: %w", err)
	}
	onAmazon := s3utils.IsAmazonEndpoint(*endpoint)
	source, err := chooseSource(env, onAmazon)
	if err != nil {
		return nil, err
	}
	options := &minio.Options{
		Creds:      source.credentials(env),
		Secure:     endpoint.Scheme == "https",
		Transport:  newTransport(cmp.Or(cfg.Timeout, 15*time.Second)),
		Region:     cmp.Or(cfg.Region, env("AWS_REGION"), env("AWS_DEFAULT_REGION"), s3utils.GetRegionFromURL(*endpoint)),
		MaxRetries: 1,
	}
	if !onAmazon {
		options.Region = cmp.Or(options.Region, "us-east-1") // not every store can be asked
		if !s3utils.IsAliyunOSSEndpoint(*endpoint) {         // which has no path style
			options.BucketLookup = minio.BucketLookupPath
		}
	}
	client, err := minio.NewCore(endpoint.Host, options)
	if err != nil {
		return nil, fmt.Errorf("invalid backup-endpoint: %w", err)
	}
	prefix := strings.TrimPrefix(cfg.URL.Prefix+"/", "/")
	return &store{client: client, url: cfg.URL, prefix: prefix, secure: options.Secure, region: options.Region}, nil
}

func (s *store) String() string { return s.url.String() }

func (s *store) Put(ctx context.Context, name string, data []byte, when objstore.Condition) (string, error) {
	tag, err := s.put(ctx, name, data, when)
	return tag, s.failed(objstore.PutRequest, name, err)
}

func (s *store) put(ctx context.Context, name string, data []byte, when objstore.Condition) (string, error) {
	if err := objstore.CheckName(name); err != nil {
		return "", err
	}
	options := minio.PutObjectOptions{DisableContentSha256: true} // no aws-chunked, which some stores lack
	switch when {
	case objstore.Always:
	case objstore.IfAbsent:
		options.SetMatchETagExcept("*")
	default:
		options.SetMatchETag(when.Tag())
	}
	// The store checks the body against its MD5. Without TLS, the signature must cover the body too.
	digest, signed := md5.Sum(data), ""
	if !s.secure {
		sum := sha256.Sum256(data)
		signed = hex.EncodeToString(sum[:])
	}
	body := &borrowedBody{rest: data}
	defer body.release()
	info, err := s.client.PutObject(ctx, s.url.Bucket, s.prefix+name, body, int64(len(data)),
		base64.StdEncoding.EncodeToString(digest[:]), signed, options)
	if err == nil && info.ETag == "" {
		err = errNotS3
	}
	return info.ETag, err
}

func (s *store) Get(ctx context.Context, name string) ([]byte, string, error) {
	data, tag, err := s.get(ctx, name)
	return data, tag, s.failed(objstore.GetRequest, name, err)
}

func (s *store) get(ctx context.Context, name string) ([]byte, string, error) {
	if err := objstore.CheckName(name); err != nil {
		return nil, "", err
	}
	body, info, _, err := s.client.GetObject(ctx, s.url.Bucket, s.prefix+name, minio.GetObjectOptions{})
	if err != nil {
		return nil, "", err
	}
	defer body.Close()
	if info.ETag == "" {
		return nil, "", errNotS3
	}
	data := bytes.NewBuffer(make([]byte, 0, min(max(info.Size, 0), maxReserved)+bytes.MinRead))
	if _, err := data.ReadFrom(body); err != nil {
		return nil, "", fmt.Errorf("the reply was cut short: %w", err)
	}
	return data.Bytes(), info.ETag, nil
}

func (s *store) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	return s.failed(objstore.ReadRequest, name, s.readAt(ctx, name, p, offset))
}

func (s *store) readAt(ctx context.Context, name string, p []byte, offset int64) error {
	if err := objstore.CheckName(name); err != nil {
		return err
	}
	var options minio.GetObjectOptions
	last := offset + int64(len(p)) - 1
	if offset < 0 || last < offset || options.SetRange(offset, last) != nil {
		return objstore.ErrTooShort
	}
	body, info, header, err := s.client.GetObject(ctx, s.url.Bucket, s.prefix+name, options)
	if err != nil {
		return err
	}
	defer body.Close()
	first, end := int64(0), info.Size-1 // without a Content-Range, the reply is the whole object
	if sent := header.Get("Content-Range"); sent != "" {
		if _, err := fmt.Sscanf(sent, "bytes %d-%d/", &first, &end); err != nil {
			return errNotS3
		}
	}
	if first != offset {
		return fmt.Errorf("%w: the store does not send the range that it is asked for", objstore.ErrRefused)
	}
	if end < last {
		return objstore.ErrTooShort
	}
	if _, err := io.ReadFull(body, p); err != nil {
		return fmt.Errorf("the reply was cut short: %w", err)
	}
	return nil
}

// List leaves out objects that no Put could have made, such as the folders of a web console.
func (s *store) List(ctx context.Context, prefix, after string) iter.Seq2[objstore.Object, error] {
	options := minio.ListObjectsOptions{Prefix: s.prefix + prefix, Recursive: true, FetchOwner: new(false)}
	if after != "" {
		options.StartAfter = s.prefix + after
	}
	return func(yield func(objstore.Object, error) bool) {
		var err error
		for info := range s.client.ListObjectsIter(ctx, s.url.Bucket, options) {
			if err = info.Err; err != nil {
				break
			}
			name, inside := strings.CutPrefix(info.Key, s.prefix)
			if !inside || name <= after || objstore.CheckName(name) != nil {
				continue
			}
			if !yield(objstore.Object{Name: name, Size: info.Size}, nil) {
				return
			}
		}
		// The client ends a cancelled listing as if it were complete.
		if err = cmp.Or(err, ctx.Err()); err != nil {
			yield(objstore.Object{}, s.failed(objstore.ListRequest, prefix, err))
		}
	}
}

// Delete succeeds only if the store confirms every name: single keys can fail inside a reply of
// 200, and the client passes over some of those failures.
func (s *store) Delete(ctx context.Context, names ...string) error {
	var objects []minio.ObjectInfo
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if err := objstore.CheckName(name); err != nil {
			return s.failed(objstore.DeleteRequest, name, err)
		}
		objects = append(objects, minio.ObjectInfo{Key: s.prefix + name})
	}
	results, err := s.client.RemoveObjectsWithIter(ctx, s.url.Bucket, slices.Values(objects), minio.RemoveObjectsOptions{})
	if err != nil {
		return s.failed(objstore.DeleteRequest, "", err)
	}
	gone := map[string]bool{}
	var first error
	for result := range results {
		name := strings.TrimPrefix(result.ObjectName, s.prefix)
		err := s.failed(objstore.DeleteRequest, name, result.Err)
		if gone[name] = err == nil || errors.Is(err, objstore.ErrNotFound); !gone[name] {
			first = cmp.Or(first, err)
		}
	}
	for _, name := range names {
		if !gone[name] {
			return cmp.Or(first, s.failed(objstore.DeleteRequest, name, cmp.Or(ctx.Err(), errUnconfirmed)))
		}
	}
	return nil
}
