// Package console serves the history console: static files that run in the browser
// and know the server only through POST /v1/command, so that they can do nothing
// that their user could not do over RESP.
//
// Invariants:
//   - Keys and values reach the page only as text nodes. The policy has the browser
//     refuse any string as markup, and anything from another origin.
//   - Times and versions never become floating-point numbers.
//   - Every reply, list and diff has a bound, and says so when it is reached.
//
// assets/main.js is the place to start reading.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"time"
)

// prefix is where the page, which is at "/", finds its other files.
const prefix = "/console/"

//go:embed assets
var assets embed.FS

var headers = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "no-referrer",
	"X-Content-Type-Options":       "nosniff",
	"X-Frame-Options":              "DENY",
	"Cache-Control":                "no-cache", // so that an upgrade never mixes old modules with new
}

// contentTypes does not come from package mime, which believes the system's tables:
// some Windows machines call JavaScript plain text, and a browser then refuses it.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handler serves the page at "/" and its files below "/console/".
func Handler() http.Handler { return http.HandlerFunc(serve) }

func serve(w http.ResponseWriter, r *http.Request) {
	for name, value := range headers {
		w.Header().Set(name, value)
	}
	name, content, err := find(r.URL.Path)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}

func find(urlPath string) (name string, content []byte, err error) {
	const page = "index.html"
	dir, name := path.Split(urlPath)
	if urlPath == "/" {
		name = page
	} else if dir != prefix || name == page {
		return "", nil, fs.ErrNotExist
	}
	content, err = assets.ReadFile("assets/" + name)
	return name, content, err
}
