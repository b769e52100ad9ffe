package settings

import (
	"net/url"
	"strconv"
	"strings"
)

// traceEndpoint gives a bare address OTLP's usual path.
func traceEndpoint() codec {
	parse := func(text string) (string, *fault) {
		if text = strings.TrimSpace(text); text == "" {
			return "", nil
		}
		u, err := url.Parse(text)
		// An empty shell variable leaves "http://host:", which would mean port 80.
		if err != nil || u.Hostname() == "" || strings.HasSuffix(u.Host, ":") || u.Scheme != "http" && u.Scheme != "https" {
			return "", &fault{reason: "argument must be a URL such as http://localhost:4318"}
		}
		if u.Path == "" || u.Path == "/" {
			u.Path = "/v1/traces"
		}
		return u.String(), nil
	}
	format := func(text string) string {
		u, _ := url.Parse(text) // Redacted takes nil
		return u.Redacted()
	}
	return newCodec("URL", func(v *Values) *string { return &v.TraceEndpoint }, parse, format)
}

func traceRatio() codec {
	parse := func(text string) (float64, *fault) {
		if ratio, err := strconv.ParseFloat(text, 64); err == nil && ratio >= 0 && ratio <= 1 {
			return ratio, nil
		}
		return 0, &fault{reason: "argument must be a number from 0 to 1, such as 0.05"}
	}
	format := func(ratio float64) string { return strconv.FormatFloat(ratio, 'f', -1, 64) }
	return newCodec("ratio", func(v *Values) *float64 { return &v.TraceRatio }, parse, format)
}
