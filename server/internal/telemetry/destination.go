package telemetry

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const defaultExportTimeout = 10 * time.Second

// A destination is the collector that spans go to, and how they are sent.
type destination struct {
	url      string
	headers  http.Header // their values are secrets
	encoding encoding
	gzip     bool
	timeout  time.Duration // for a batch, with its retries; 0 for none
	tls      *tls.Config
}

// A variable is one of the environment's. An empty one counts as not set.
type variable struct{ name, value string }

func lookUp(name string) variable { return variable{name, strings.TrimSpace(os.Getenv(name))} }

// exporterOption returns the variable for traces if that is set, and otherwise the one for all signals.
func exporterOption(option string) variable {
	if v := lookUp("OTEL_EXPORTER_OTLP_TRACES_" + option); v.value != "" {
		return v
	}
	return lookUp("OTEL_EXPORTER_OTLP_" + option)
}

func (v variable) is(value string) bool { return strings.EqualFold(v.value, value) }

// ignore warns of a value that makes no sense, without showing it.
func (v variable) ignore(log *slog.Logger, want string) {
	log.Warn("ignoring "+v.name, "want", want)
}

// findDestination reads the variables of OpenTelemetry's specification. The setting trace-endpoint, if
// not empty, comes before theirs. It returns nil if traces are off.
func findDestination(setting string, log *slog.Logger) (d *destination, err error) {
	if lookUp("OTEL_SDK_DISABLED").is("true") || lookUp("OTEL_TRACES_EXPORTER").is("none") {
		return nil, nil
	}
	d = &destination{url: setting, encoding: jsonEncoding}
	if setting == "" {
		d.encoding = protobufEncoding
		if d.url, err = readEndpoint(); d.url == "" {
			return nil, err
		}
	}
	switch v := exporterOption("PROTOCOL"); {
	case v.is("http/protobuf"):
		d.encoding = protobufEncoding
	case v.is("http/json"):
		d.encoding = jsonEncoding
	case v.is("grpc") && setting == "":
		return nil, fmt.Errorf("%s asks for gRPC, which Yore lacks: use http/protobuf and the collector's HTTP port, usually 4318", v.name)
	case v.value != "":
		v.ignore(log, "http/protobuf or http/json")
	}
	d.headers, d.gzip, d.timeout = readHeaders(log), readCompression(log), readTimeout(log)
	if strings.HasPrefix(d.url, "https:") {
		d.tls, err = readCertificates()
	}
	return d, err
}

// readEndpoint returns the URL for traces as it is, or the one for all signals with their path added.
func readEndpoint() (string, error) {
	v := exporterOption("ENDPOINT")
	if v.value == "" {
		return "", nil
	}
	u, err := url.Parse(v.value)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return "", fmt.Errorf("%s must be a URL such as http://localhost:4318", v.name)
	}
	if !strings.Contains(v.name, "_TRACES_") {
		u = u.JoinPath("v1/traces")
	}
	return u.String(), nil
}

var (
	headerName  = regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")
	headerValue = regexp.MustCompile(`^[^\x00-\x08\x0a-\x1f\x7f]*$`)
)

// readHeaders reads a list such as "api-key=abc,Authorization=Basic%20eA==". A plus sign stays one.
func readHeaders(log *slog.Logger) http.Header {
	v, headers := exporterOption("HEADERS"), http.Header{}
	for i, pair := range strings.Split(v.value, ",") {
		name, encoded, found := strings.Cut(pair, "=")
		name = strings.TrimSpace(name)
		value, err := url.PathUnescape(strings.TrimSpace(encoded))
		switch {
		case found && err == nil && headerName.MatchString(name) && headerValue.MatchString(value):
			headers.Add(name, value)
		case found || name != "":
			log.Warn("ignoring an item of "+v.name, "item", i+1, "want", "name=value, with the value percent-encoded")
		}
	}
	return headers
}

func readCompression(log *slog.Logger) (gzip bool) {
	v := exporterOption("COMPRESSION")
	if v.value != "" && !v.is("gzip") && !v.is("none") {
		v.ignore(log, "gzip or none")
	}
	return v.is("gzip")
}

func readTimeout(log *slog.Logger) time.Duration {
	v := exporterOption("TIMEOUT")
	if milliseconds, err := strconv.ParseUint(v.value, 10, 31); err == nil {
		return time.Duration(milliseconds) * time.Millisecond
	}
	if v.value != "" {
		v.ignore(log, "a number of milliseconds")
	}
	return defaultExportTimeout
}

func readCertificates() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if authorities := exporterOption("CERTIFICATE"); authorities.value != "" {
		text, err := authorities.readFile()
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("the file of %s holds no certificate in PEM", authorities.name)
		}
	}
	cert, key := exporterOption("CLIENT_CERTIFICATE"), exporterOption("CLIENT_KEY")
	if cert.value == "" && key.value == "" {
		return config, nil
	}
	if cert.value == "" || key.value == "" {
		return nil, fmt.Errorf("%s and %s must be set together", cert.name, key.name)
	}
	certText, certErr := cert.readFile()
	keyText, keyErr := key.readFile()
	if err := errors.Join(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(certText, keyText)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", cert.name, key.name, err)
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}

// readFile leaves the path out of its error, since a key may have been given in its place.
func (v variable) readFile() ([]byte, error) {
	text, err := os.ReadFile(v.value)
	if withPath, ok := errors.AsType[*os.PathError](err); ok {
		err = fmt.Errorf("cannot read the file of %s: %w", v.name, withPath.Err)
	}
	return text, err
}

// redact removes the headers' values from a text that the collector may have had a part in.
func (d *destination) redact(text string) string {
	for _, values := range d.headers {
		for _, word := range strings.Fields(strings.Join(values, " ")) {
			if len(word) >= minSecret {
				text = strings.ReplaceAll(text, word, "[hidden]")
			}
		}
	}
	return text
}

// minSecret keeps a value such as "1" from being hidden wherever it occurs.
const minSecret = 4
