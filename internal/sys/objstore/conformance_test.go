package objstore_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/testutil/s3test"
)

var quick = objstore.Policy{Attempts: 100, FirstDelay: time.Microsecond, MaxDelay: time.Microsecond}

var stores = map[string]func(*testing.T) objstore.Store{
	"mem": func(*testing.T) objstore.Store { return objstore.NewMem() },
	"folder": func(t *testing.T) objstore.Store {
		return objstore.NewFolder(filepath.Join(t.TempDir(), "new", "backup"))
	},
	"s3": func(t *testing.T) objstore.Store {
		server := s3test.Start(t)
		server.SetPageSize(2)
		put(t, server.Direct("a b/é+c2"), "neighbour", "x", objstore.Always)
		return server.Store("a b/é+c", 0)
	},
	"s3 bucket": func(t *testing.T) objstore.Store { return s3test.Start(t).Store("", 0) },
}

// eachStore runs a test against every kind of store.
func eachStore(t *testing.T, test func(*testing.T, objstore.Store)) {
	for name, open := range stores {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, open(t))
		})
	}
}

// eachStoreAndFaults adds S3 behind faults, which Retrying must hide.
func eachStoreAndFaults(t *testing.T, test func(*testing.T, objstore.Store)) {
	eachStore(t, test)
	t.Run("s3 with faults", func(t *testing.T) {
		t.Parallel()
		server := s3test.Start(t)
		server.SetPageSize(2)
		server.SetFaults(s3test.Random(1, 0.3))
		test(t, objstore.Retrying(server.Store("p", 0), quick))
	})
}

func want(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) || target != nil && objstore.Retryable(err) {
		t.Fatalf("got the error %v, want %v", err, target)
	}
}

func put(t *testing.T, s objstore.Store, name, text string, when objstore.Condition) string {
	t.Helper()
	tag, err := s.Put(t.Context(), name, []byte(text), when)
	want(t, err, nil)
	return tag
}

func wantObject(t *testing.T, s objstore.Store, name, text, tag string) {
	t.Helper()
	data, got, err := s.Get(t.Context(), name)
	if err != nil || string(data) != text || got != tag || tag == "" {
		t.Fatalf("%s is %.20q with the tag %q (%v), want %.20q with %q", name, data, got, err, text, tag)
	}
}

func wantNames(t *testing.T, s objstore.Store, prefix, after string, names ...string) {
	t.Helper()
	var got []string
	for o, err := range s.List(t.Context(), prefix, after) {
		want(t, err, nil)
		got = append(got, o.Name)
	}
	if !slices.Equal(got, names) {
		t.Fatalf("under %q after %q are %q, want %q", prefix, after, got, names)
	}
}

func TestObjectsComeBackWhole(t *testing.T) {
	large := make([]byte, 17<<20) // above the size at which S3 clients go multipart
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	eachStore(t, func(t *testing.T, s objstore.Store) {
		_, _, err := s.Get(t.Context(), "d/o")
		want(t, err, objstore.ErrNotFound)
		for _, text := range []string{"one", "", string(large)} {
			wantObject(t, s, "d/o", text, put(t, s, "d/o", text, objstore.Always))
		}
		_, err = s.Put(t.Context(), "d/o", large, objstore.IfAbsent)
		want(t, err, objstore.ErrConflict)
	})
}

func TestConditions(t *testing.T) {
	eachStoreAndFaults(t, func(t *testing.T, s objstore.Store) {
		refused := func(name string, when objstore.Condition) {
			t.Helper()
			_, err := s.Put(t.Context(), name, []byte("loser"), when)
			want(t, err, objstore.ErrConflict)
		}
		first := put(t, s, "o", "1", objstore.IfAbsent)
		refused("o", objstore.IfAbsent)
		refused("missing", objstore.IfTag(first))
		second := put(t, s, "o", "2", objstore.IfTag(first))
		refused("o", objstore.IfTag(first))
		wantObject(t, s, "o", "2", second)
		wantNames(t, s, "", "", "o")
		want(t, s.Delete(t.Context(), "o"), nil)
		refused("o", objstore.IfTag(second))
		put(t, s, "o", "", objstore.IfAbsent)
		refused("o", objstore.IfAbsent)
	})
}

// increment adds one to a counter by compare-and-swap, so many times.
func increment(ctx context.Context, s objstore.Store, times int) error {
	for times > 0 {
		data, tag, err := s.Get(ctx, "counter")
		if err != nil && !errors.Is(err, objstore.ErrNotFound) {
			return err
		}
		n, _ := strconv.Atoi(string(data))
		if _, err = s.Put(ctx, "counter", []byte(strconv.Itoa(n+1)), objstore.IfTag(tag)); err == nil {
			times--
		} else if !errors.Is(err, objstore.ErrConflict) {
			return err
		}
	}
	return nil
}

func wantCounter(t *testing.T, s objstore.Store, n int) {
	t.Helper()
	if data, _, err := s.Get(t.Context(), "counter"); string(data) != strconv.Itoa(n) {
		t.Fatalf("the counter is %q (%v), want %d", data, err, n)
	}
}

func TestRacingWritersLoseNoUpdate(t *testing.T) {
	eachStore(t, func(t *testing.T, s objstore.Store) {
		var writers sync.WaitGroup
		for range 4 {
			writers.Go(func() {
				if err := increment(t.Context(), s, 10); err != nil {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		wantCounter(t, s, 40)
	})
}

func TestRangedReads(t *testing.T) {
	eachStoreAndFaults(t, func(t *testing.T, s objstore.Store) {
		const text = "0123456789"
		put(t, s, "o", text, objstore.Always)
		put(t, s, "empty", "", objstore.Always)
		for _, r := range [][2]int{{0, 1}, {0, 10}, {3, 4}, {9, 1}, {10, 0}} {
			p := make([]byte, r[1])
			if err := s.ReadAt(t.Context(), "o", p, int64(r[0])); err != nil || string(p) != text[r[0]:][:r[1]] {
				t.Errorf("the range %v is %q: %v", r, p, err)
			}
		}
		for _, offset := range []int64{-1, 9, 10, 11, math.MaxInt32} {
			want(t, s.ReadAt(t.Context(), "o", make([]byte, 2), offset), objstore.ErrTooShort)
		}
		want(t, s.ReadAt(t.Context(), "empty", make([]byte, 1), 0), objstore.ErrTooShort)
		want(t, s.ReadAt(t.Context(), "missing", make([]byte, 1), 0), objstore.ErrNotFound)
	})
}

func TestListingAndDeletion(t *testing.T) {
	eachStoreAndFaults(t, func(t *testing.T, s objstore.Store) {
		wantNames(t, s, "", "")
		want(t, s.Delete(t.Context(), "missing"), nil)
		want(t, s.Delete(t.Context()), nil)
		all := []string{"a-b", "a.b", "a/1/x", "a/1/y", "a/10", "a/2", "a0", "b"} // "-" < "." < "/" < "0"
		for _, name := range slices.Backward(all) {
			put(t, s, name, name, objstore.IfAbsent)
		}
		wantNames(t, s, "", "", all...)
		wantNames(t, s, "a/", "", all[2:6]...)
		wantNames(t, s, "a/1", "", all[2:5]...)
		wantNames(t, s, "a/", "a/1/x", all[3:6]...)
		wantNames(t, s, "a", "a/1/xx", all[3:7]...)
		wantNames(t, s, "b/", "")
		wantNames(t, s, "", "b")
		for o, err := range s.List(t.Context(), "", "") {
			if err != nil || o.Size != 3 {
				t.Errorf("the first object is %+v, %v", o, err)
			}
			break
		}
		want(t, s.Delete(t.Context(), "a/1/x", "a/1/y", "a/1/x", "no/such", "b"), nil)
		wantNames(t, s, "", "", "a-b", "a.b", "a/10", "a/2", "a0")
	})
}

func TestBadNamesAreRefused(t *testing.T) {
	eachStore(t, func(t *testing.T, s objstore.Store) {
		for _, name := range []string{"", "/a", "a/", "a//b", "../a", "a/../../b", ".lock", `..\a`, "c:a", "a\n", "é"} {
			_, err := s.Put(t.Context(), name, nil, objstore.Always)
			want(t, err, objstore.ErrRefused)
			_, _, err = s.Get(t.Context(), name)
			want(t, err, objstore.ErrRefused)
			want(t, s.ReadAt(t.Context(), name, make([]byte, 1), 0), objstore.ErrRefused)
			want(t, s.Delete(t.Context(), name), objstore.ErrRefused)
		}
	})
}

func TestCancelledRequestsFail(t *testing.T) {
	eachStore(t, func(t *testing.T, s objstore.Store) {
		tag := put(t, s, "o", "kept", objstore.Always)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		for kind, err := range tryEach(ctx, s) {
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%s gave %v", kind, err)
			}
		}
		wantObject(t, s, "o", "kept", tag)
	})
}

// tryEach makes one request of each kind for the object "o", and returns the errors.
func tryEach(ctx context.Context, s objstore.Store) map[objstore.Request]error {
	errs := map[objstore.Request]error{objstore.ListRequest: nil}
	_, errs[objstore.PutRequest] = s.Put(ctx, "o", bytes.Repeat([]byte("x"), 100), objstore.Always)
	_, _, errs[objstore.GetRequest] = s.Get(ctx, "o")
	errs[objstore.ReadRequest] = s.ReadAt(ctx, "o", make([]byte, 4), 0)
	for _, err := range s.List(ctx, "", "") {
		errs[objstore.ListRequest] = err
	}
	errs[objstore.DeleteRequest] = s.Delete(ctx, "o")
	return errs
}

// A fault must never pass for an answer, such as a missing object or a shorter listing.
func TestEveryFaultOfS3IsRetryable(t *testing.T) {
	for _, fault := range []s3test.Fault{s3test.Hang, s3test.Drop, s3test.Error500, s3test.Error503, s3test.LoseReply, s3test.CutBody, s3test.StallBody} {
		t.Run(string(fault), func(t *testing.T) {
			t.Parallel()
			server := s3test.Start(t)
			put(t, server.Direct("p"), "o", "text", objstore.Always)
			server.SetFaults(s3test.Every(fault))
			for kind, err := range tryEach(t.Context(), server.Store("p", 50*time.Millisecond)) {
				if n := server.Requests()[kind]; !objstore.Retryable(err) || n > 1 {
					t.Errorf("%s gave %v after %d requests", kind, err, n)
				}
			}
		})
	}
}

func TestS3ListingFailsIfItIsCancelledBetweenPages(t *testing.T) {
	server := s3test.Start(t)
	server.SetPageSize(1)
	s := server.Store("p", 0)
	for i := range 3 {
		put(t, s, fmt.Sprint(i), "", objstore.Always)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var last error
	for _, last = range s.List(ctx, "", "") {
		cancel()
	}
	want(t, last, context.Canceled)
}
