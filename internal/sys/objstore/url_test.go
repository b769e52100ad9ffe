package objstore

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
)

// Each text gives a URL, or an error that holds the words after "!".
var urlCases = map[string]string{
	"s3://bucket":                   "s3://bucket",
	"S3://my.bucket//a/b c/":        "s3://my.bucket/a/b%20c",
	"s3://bucket/a%40b":             "s3://bucket/a%40b",
	"file:///var//a/../b%23/":       "file:///var/b%23",
	"file://localhost/home/a@b":     "file:///home/a%40b",
	"":                              "!write s3://",
	"/var/backups":                  "!write s3://",
	"gs://bucket":                   "!write s3://",
	"https://host/bucket":           "!backup-endpoint",
	"s3://host:9000/bucket":         "!backup-endpoint",
	"s3://":                         "!bucket's name",
	"s3:///prefix":                  "!bucket's name",
	"s3://a..b":                     "!bucket's name",
	"s3://10.0.0.1/bucket":          "!backup-endpoint",
	"s3://key:hunter2@bucket":       "!credentials",
	"s3://key:a/hunter2@bucket/p":   "!credentials",
	"s3://bucket/p?secret=hunter2":  "!takes no ?",
	"s3://bucket/a/../b":            "!no part",
	"s3://bucket/a//b":              "!no part",
	"s3://bucket/100%":              "!%25",
	"s3://bucket/a%0Ab":             "!control",
	"file://backups":                "!three slashes",
	"file://./backups":              "!three slashes",
	"file://key:hunter2@host/share": "!three slashes",
	"file://":                       "!three slashes",
	"file:///a/..":                  "!below the root",
}

var endpointCases = map[string]string{
	"http://localhost:9000/":   "http://localhost:9000",
	"s3.example.com":           "https://s3.example.com",
	"https://[::1]":            "https://[::1]",
	"http://host:":             "!perhaps a port",
	"http://host:70000":        "!perhaps a port",
	"ftp://host":               "!perhaps a port",
	"http://":                  "!perhaps a port",
	"http://host?key=hunter2":  "!perhaps a port",
	"https://host/bucket":      "!no path",
	"key:hunter2@host":         "!credentials",
	"https://key:hunter2@host": "!credentials",
}

func checkCases[T fmt.Stringer](t *testing.T, cases map[string]string, parse func(string) (T, error)) {
	for text, want := range cases {
		if runtime.GOOS == "windows" && strings.HasPrefix(text, "file:") {
			continue // its paths need a drive
		}
		got, err := parse(text)
		if words, fails := strings.CutPrefix(want, "!"); !fails {
			if err != nil || got.String() != want {
				t.Errorf("%q gave %v and %v, want %s", text, got, err, want)
			}
		} else if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave the error %v, want one with %q", text, err, words)
		}
	}
}

func TestParseURL(t *testing.T)      { checkCases(t, urlCases, ParseURL) }
func TestParseEndpoint(t *testing.T) { checkCases(t, endpointCases, ParseEndpoint) }

// fuzzRoundTrip checks that what CONFIG GET shows names the same place again.
func fuzzRoundTrip[T fmt.Stringer](f *testing.F, seeds map[string]string, parse func(string) (T, error)) {
	for text := range seeds {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		first, err := parse(text)
		if err != nil {
			return
		}
		if second, err := parse(first.String()); err != nil || second.String() != first.String() {
			t.Fatalf("%q gave %v, and that gave %v: %v", text, first, second, err)
		}
	})
}

func FuzzParseURL(f *testing.F)      { fuzzRoundTrip(f, urlCases, ParseURL) }
func FuzzParseEndpoint(f *testing.F) { fuzzRoundTrip(f, endpointCases, ParseEndpoint) }
