package console

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func get(path string, header http.Header) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil)
	r.Header = header
	Handler().ServeHTTP(w, r)
	return w
}

// Following the page's references reaches every file, and nothing else.
func TestFilesAreReachedFromThePage(t *testing.T) {
	reference := regexp.MustCompile(`(?:(?:src|href)="console/|from '\./)([^"']+)`)
	markup := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|\beval\(`)
	seen := map[string]bool{}
	for queue := []string{"/"}; len(queue) > 0; queue = queue[1:] {
		path := queue[0]
		if seen[path] {
			continue
		}
		seen[path] = true
		w := get(path, nil)
		if w.Code != http.StatusOK || w.Header().Get("Content-Type") == "" {
			t.Errorf("%s: status %d, headers %v", path, w.Code, w.Header())
		}
		if policy := w.Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", path, policy)
		}
		if found := markup.FindString(w.Body.String()); found != "" {
			t.Errorf("%s uses %s", path, found)
		}
		for _, match := range reference.FindAllStringSubmatch(w.Body.String(), -1) {
			queue = append(queue, prefix+match[1])
		}
	}
	if files, err := assets.ReadDir("assets"); err != nil || len(files) != len(seen) {
		t.Errorf("%d files are embedded (%v), and these reached: %v", len(files), err, seen)
	}
}

func TestOtherPathsAreNotFound(t *testing.T) {
	for _, path := range []string{"/main.js", "/console", "/console/", "/console/index.html", "/console/..", "/console/../console.go", "/console/a/main.js"} {
		if w := get(path, nil); w.Code != http.StatusNotFound {
			t.Errorf("%s: status %d", path, w.Code)
		}
	}
}

func TestUnchangedFileIsNotSentAgain(t *testing.T) {
	known := http.Header{"If-None-Match": {get("/console/main.js", nil).Header().Get("ETag")}}
	if same, other := get("/console/main.js", known).Code, get("/console/api.js", known).Code; same != http.StatusNotModified || other != http.StatusOK {
		t.Errorf("status %d for the same file, and %d for another", same, other)
	}
}
