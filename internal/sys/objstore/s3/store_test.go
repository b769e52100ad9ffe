package s3_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/objstore/s3"
	"github.com/yoredb/yore/internal/testutil/s3test"
)

func open(t *testing.T, endpoint, bucket string) objstore.Store {
	s, err := s3.New(s3.Config{URL: objstore.URL{Bucket: bucket, Prefix: "p"}, Endpoint: endpoint, Getenv: s3test.Getenv})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// answering returns a store whose every request goes to a handler.
func answering(t *testing.T, handler http.HandlerFunc) objstore.Store {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return open(t, server.URL, "bucket")
}

// wantError checks an error's kind, where nil means one that is Retryable, and its words.
func wantError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || objstore.Retryable(err) != (kind == nil) ||
		!strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "test-") {
		t.Errorf("got the error %v, want %v with %q", err, kind, words)
	}
}

func TestAPutIsOneSignedPlainRequest(t *testing.T) {
	s := answering(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		got := fmt.Sprintln(r.Method, r.URL, string(body), r.Header["If-None-Match"], r.Header["Content-Md5"], r.Header.Get("X-Amz-Content-Sha256")[:8])
		if got != "PUT /bucket/p/o abc [*] [kAFQmDzST7DWlj99KOF/cg==] ba7816bf\n" || !strings.Contains(r.Header.Get("Authorization"), "Credential=test-key/") {
			t.Errorf("the request is %s with %v", got, r.Header)
		}
		w.Header().Set("ETag", `"tag"`)
	})
	if tag, err := s.Put(t.Context(), "o", []byte("abc"), objstore.IfAbsent); tag != "tag" || err != nil {
		t.Fatalf("got %q and %v", tag, err)
	}
}

func TestErrorsOfAPut(t *testing.T) {
	for _, c := range []struct {
		status int
		code   string
		kind   error
		words  string
	}{
		{412, "PreconditionFailed", objstore.ErrConflict, `put "s3://bucket/p/o"`},
		{404, "NoSuchKey", objstore.ErrConflict, ""},
		{409, "ConditionalRequestConflict", nil, "ConditionalRequestConflict"},
		{400, "BadDigest", nil, "BadDigest"},
		{429, "TooManyRequests", nil, "TooManyRequests"},
		{501, "NotImplemented", objstore.ErrNoConditions, "conditional writes"},
		{403, "SignatureDoesNotMatch", objstore.ErrRefused, "SignatureDoesNotMatch"},
		{301, "PermanentRedirect", objstore.ErrRefused, `"eu-west-1", not "us-east-1": set backup-region`},
	} {
		_, err := answering(t, func(w http.ResponseWriter, _ *http.Request) {
			if c.status == http.StatusMovedPermanently {
				w.Header().Set("X-Amz-Bucket-Region", "eu-west-1")
			}
			s3test.WriteError(w, c.status, c.code)
		}).Put(t.Context(), "o", []byte("x"), objstore.IfTag("tag"))
		wantError(t, err, c.kind, c.words)
	}
}

func TestAWrongPlaceIsNotAnEmptyBackup(t *testing.T) {
	_, _, err := open(t, s3test.Start(t).Endpoint, "typo").Get(t.Context(), "manifest")
	wantError(t, err, objstore.ErrRefused, "bucket does not exist")
	_, _, err = answering(t, http.NotFound).Get(t.Context(), "manifest")
	wantError(t, err, objstore.ErrRefused, "does not answer as S3")
	_, _, err = answering(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>Welcome</html>") }).Get(t.Context(), "manifest")
	wantError(t, err, objstore.ErrRefused, "does not answer as S3")
}

func TestAProxysPageStaysOutOfErrors(t *testing.T) {
	_, _, err := answering(t, func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, r.Header.Get("Authorization"), http.StatusBadGateway)
	}).Get(t.Context(), "o")
	wantError(t, err, nil, "502 Bad Gateway")
}

func TestAnUnknownCertificateIsNotTrusted(t *testing.T) {
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	_, _, err := open(t, server.URL, "bucket").Get(t.Context(), "o")
	wantError(t, err, objstore.ErrRefused, "certificate")
}

func TestAnIgnoredRangeGivesNoWrongBytes(t *testing.T) {
	s := answering(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Last-Modified", "Tue, 01 Jan 2030 00:00:00 GMT")
		fmt.Fprint(w, "0123456789")
	})
	wantError(t, s.ReadAt(t.Context(), "o", make([]byte, 2), 4), objstore.ErrRefused, "range")
}

func TestAKeyThatStaysFailsTheDeletion(t *testing.T) {
	for _, c := range []struct {
		code  string
		kind  error
		words string
	}{
		{"AccessDenied", objstore.ErrRefused, `p/b": refused: AccessDenied`},
		{"InternalError", nil, `p/b": InternalError`},
		{"InvalidArgument", nil, `p/b": the store did not confirm`},
	} {
		wantError(t, answering(t, func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, "<DeleteResult><Deleted><Key>p/a</Key></Deleted><Error><Key>p/b</Key><Code>%s</Code></Error></DeleteResult>", c.code)
		}).Delete(t.Context(), "a", "b"), c.kind, c.words)
	}
}
