package objstore

import (
	"errors"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A URL says where a store is: either in Path, or in Bucket under Prefix.
type URL struct {
	Path   string // absolute
	Bucket string
	Prefix string // with no "/" at either end; may be empty
}

// No error of this file repeats the text that was given, which may hold a secret.
var (
	errURL         = errors.New("write s3://bucket/prefix or file:///path")
	errCredentials = errors.New("a URL must not hold credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	errEndpoint    = errors.New("write a scheme, a host and perhaps a port, as in https://s3.example.com or http://localhost:9000")

	bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{1,61}[A-Za-z0-9]$`)
	ipAddress  = regexp.MustCompile(`^(\d+\.){3}\d+$`)
)

// ParseURL reads s3://bucket/prefix or file:///path.
func ParseURL(text string) (URL, error) {
	scheme, rest, _ := strings.Cut(text, "://")
	scheme = strings.ToLower(scheme)
	switch {
	case scheme == "http" || scheme == "https":
		return URL{}, errors.New("write s3://bucket/prefix, and give the store's address as backup-endpoint")
	case scheme != "s3" && scheme != "file":
		return URL{}, errURL
	case scheme == "s3" && strings.Contains(rest, "@"):
		return URL{}, errCredentials
	case strings.ContainsAny(rest, "?#"):
		return URL{}, errors.New("the URL takes no ? or #: its options are the settings backup-endpoint and backup-region")
	}
	host, escaped, _ := strings.Cut(rest, "/")
	path, err := url.PathUnescape(escaped)
	if err != nil {
		return URL{}, errors.New("write a % in the URL as %25")
	}
	if !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl) {
		return URL{}, errors.New("the URL must be UTF-8, with no control characters")
	}
	if scheme == "file" {
		return folderURL(host, path)
	}
	return bucketURL(host, path)
}

func folderURL(host, path string) (URL, error) {
	native := filepath.FromSlash(path)
	if filepath.VolumeName(native) == "" { // otherwise it starts with a Windows drive or share
		native = string(filepath.Separator) + native
	}
	if host != "" && host != "localhost" || path == "" || !filepath.IsAbs(native) {
		return URL{}, errors.New("write three slashes and a full path, as in file:///var/backups/yore or file:///D:/backups")
	}
	if native = filepath.Clean(native); native == string(filepath.Separator) {
		return URL{}, errors.New("name a folder below the root")
	}
	return URL{Path: native}, nil
}

func bucketURL(bucket, prefix string) (URL, error) {
	if strings.Contains(bucket, ":") || ipAddress.MatchString(bucket) {
		return URL{}, errors.New("write the bucket right after s3://, and give the store's address as backup-endpoint")
	}
	if !bucketName.MatchString(bucket) || strings.Contains(bucket, "..") {
		return URL{}, errors.New("a bucket's name has 3 to 63 letters, digits, dots and hyphens, as in s3://my-bucket/prefix")
	}
	prefix = strings.Trim(prefix, "/")
	for part := range strings.SplitSeq(prefix, "/") {
		if part == "." || part == ".." || part == "" && prefix != "" {
			return URL{}, errors.New(`no part of the prefix may be empty, "." or ".."`)
		}
	}
	return URL{Bucket: bucket, Prefix: prefix}, nil
}

var escapePath = strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23", "@", "%40", " ", "%20").Replace

// String returns the URL in a form that ParseURL accepts.
func (u URL) String() string {
	if u.Bucket == "" {
		return "file:///" + escapePath(strings.TrimPrefix(filepath.ToSlash(u.Path), "/"))
	}
	return strings.TrimSuffix("s3://"+u.Bucket+"/"+escapePath(u.Prefix), "/")
}

// ParseEndpoint reads the address of a store that speaks S3. Without a scheme it means https.
func ParseEndpoint(text string) (*url.URL, error) {
	if strings.Contains(text, "@") {
		return nil, errCredentials
	}
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || strings.ContainsAny(text, "?#") {
		return nil, errEndpoint
	}
	// An empty shell variable leaves "http://host:", which would mean port 80.
	if _, err := strconv.ParseUint(u.Port(), 10, 16); err != nil && strings.HasSuffix(u.Host, ":"+u.Port()) {
		return nil, errEndpoint
	}
	if strings.Trim(u.Path, "/") != "" {
		return nil, errors.New("an endpoint has no path: the bucket belongs in the s3:// URL")
	}
	return &url.URL{Scheme: u.Scheme, Host: u.Host}, nil
}
