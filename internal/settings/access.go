package settings

import (
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"regexp"
	"strings"
)

var hashedPassword = regexp.MustCompile(`^#[0-9a-f]{64}$`)

// IsHashed reports whether a password is given as # and its SHA-256, as in an ACL rule.
func IsHashed(password string) bool { return hashedPassword.MatchString(password) }

// password keeps only the hash.
func password(field func(*Values) *string) codec {
	parse := func(text string) (string, *fault) {
		if text == "" || IsHashed(text) {
			return text, nil
		}
		return fmt.Sprintf("#%x", sha256.Sum256([]byte(text))), nil
	}
	return newCodec("password", field, parse, same)
}

// TLSVersions is a range of versions of TLS, numbered as in crypto/tls.
type TLSVersions struct{ Min, Max uint16 }

var tlsVersions = map[string]uint16{"tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}

func tlsProtocols() codec {
	parse := func(text string) (TLSVersions, *fault) {
		names := strings.Fields(strings.ToLower(strings.ReplaceAll(text, ",", " ")))
		if len(names) == 0 {
			return TLSVersions{tls.VersionTLS12, tls.VersionTLS13}, nil
		}
		v := TLSVersions{Min: tls.VersionTLS13}
		for _, name := range names {
			version, ok := tlsVersions[name]
			if !ok {
				return v, &fault{reason: notOneOf + "TLSv1.2, TLSv1.3", advice: "use TLSv1.2, TLSv1.3 or both"}
			}
			v.Min, v.Max = min(v.Min, version), max(v.Max, version)
		}
		return v, nil
	}
	format := func(v TLSVersions) string {
		name := func(version uint16) string { return strings.Replace(tls.VersionName(version), " ", "v", 1) }
		if v.Min == v.Max {
			return name(v.Min)
		}
		return name(v.Min) + " " + name(v.Max)
	}
	return newCodec("names", func(v *Values) *TLSVersions { return &v.TLSProtocols }, parse, format)
}
