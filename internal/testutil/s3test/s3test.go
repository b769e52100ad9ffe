// Package s3test runs an S3 server on loopback, with faults between it and its clients.
//
// Its clients always get static keys and an explicit endpoint, so that no test looks for
// credentials or reaches another host. The server checks no signatures.
package s3test

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/objstore/s3"
)

// Bucket is the one bucket that a Server has.
const Bucket = "backups"

// Env returns the variables that give a process static keys, as entries for exec.Cmd.Env.
func Env() []string {
	return []string{
		"AWS_ACCESS_KEY_ID=test-key", "AWS_SECRET_ACCESS_KEY=test-SECRET", "AWS_SESSION_TOKEN=",
		"AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
	}
}

// Getenv reads the variables of Env, and no others.
func Getenv(name string) string {
	for _, entry := range Env() {
		if value, found := strings.CutPrefix(entry, name+"="); found {
			return value
		}
	}
	return ""
}

// Setenv gives this process the variables of Env until the test ends.
func Setenv(t testing.TB) {
	for _, entry := range Env() {
		name, value, _ := strings.Cut(entry, "=")
		t.Setenv(name, value)
	}
}

// A Server keeps its objects in memory.
type Server struct {
	// Endpoint is the value for backup-endpoint.
	Endpoint string

	t      testing.TB
	s3     http.Handler
	direct string        // an endpoint with no faults
	closed chan struct{} // ends the requests that hang

	mu       sync.Mutex
	faults   func(Request) Fault
	pageSize int
	requests map[objstore.Request]int
}

// Start returns a server with an empty Bucket, which stops when the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, s3: newBackend(t), closed: make(chan struct{}), requests: map[objstore.Request]int{}}
	faulty, direct := httptest.NewServer(http.HandlerFunc(s.serve)), httptest.NewServer(s.s3)
	s.Endpoint, s.direct = faulty.URL, direct.URL
	t.Cleanup(func() {
		close(s.closed)
		faulty.CloseClientConnections()
		faulty.Close()
		direct.Close()
	})
	return s
}

// URL returns the value for backup-url.
func (s *Server) URL(prefix string) string { return s.url(prefix).String() }

func (*Server) url(prefix string) objstore.URL { return objstore.URL{Bucket: Bucket, Prefix: prefix} }

// Store returns a client that meets the faults. A timeout of 0 is the usual one.
func (s *Server) Store(prefix string, timeout time.Duration) objstore.Store {
	return s.open(s.Endpoint, prefix, timeout)
}

// Direct returns a client that meets no faults, and whose requests are not counted.
func (s *Server) Direct(prefix string) objstore.Store { return s.open(s.direct, prefix, 0) }

func (s *Server) open(endpoint, prefix string, timeout time.Duration) objstore.Store {
	store, err := s3.New(s3.Config{URL: s.url(prefix), Endpoint: endpoint, Getenv: Getenv, Timeout: timeout})
	if err != nil {
		s.t.Fatal(err)
	}
	return store
}

// SetFaults makes choose decide the fault of each request. Its calls do not overlap. nil ends the faults.
func (s *Server) SetFaults(choose func(Request) Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = choose
}

// SetPageSize bounds the objects in one page of a listing. 0 means 1,000.
func (s *Server) SetPageSize(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pageSize = n
}

// Requests returns how many HTTP requests of each kind have arrived.
func (s *Server) Requests() map[objstore.Request]int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.requests)
}

// admit counts a request, applies the page size, and returns its fault.
func (s *Server) admit(r *http.Request) Fault {
	request := describe(r)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests[request.Kind]++
	if request.Kind == objstore.ListRequest && s.pageSize > 0 {
		query := r.URL.Query()
		query.Set("max-keys", strconv.Itoa(s.pageSize))
		r.URL.RawQuery = query.Encode()
	}
	if s.faults == nil {
		return None
	}
	return s.faults(request)
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body) // only then does the context notice that the client has gone
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	s.inject(s.admit(r), w, r)
}
