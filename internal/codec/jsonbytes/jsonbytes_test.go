package jsonbytes

import (
	"bytes"
	"encoding/json"
	"math"
	"testing"
	"time"
	"unicode/utf8"
)

// standard decodes a value with encoding/json.
func standard(text []byte) ([]byte, error) {
	if text[0] == '{' {
		var v struct{ Base64 []byte }
		err := json.Unmarshal(text, &v)
		return v.Base64, err
	}
	var s string
	err := json.Unmarshal(text, &s)
	return []byte(s), err
}

func FuzzAppend(f *testing.F) {
	for c := range 256 {
		f.Add(append([]byte("0123456789"[:c%10]), byte(c), 'a', 'b', 'c', 'd', 'e', 'f', 'g'))
	}
	f.Add([]byte("é\u2028\\\"\n"))
	f.Add(make([]byte, 100))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, b []byte) {
		text := Append([]byte("x"), b)[1:]
		var r Reader
		if r.Reset(text); !bytes.Equal(r.Bytes(), b) || !r.Done() {
			t.Fatalf("%q does not come back from %s", b, text)
		}
		if got, err := standard(text); err != nil || !bytes.Equal(got, b) {
			t.Fatalf("encoding/json reads %s as %q: %v", text, got, err)
		}
	})
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		`"a\u001f\"\\"`, `"a\`, `"\u00`, `{"base64":"/w=="}`, `{"base64":"/"}`, `255`, `18446744073709551616`,
		`"2030-01-01T00:00:00.000000001Z"`, `"2030-02-30T00:00:00.000000000Z"`, `"2030-13-01T00:00:00.000000000Z"`,
		`"2030-01-01T00:60:00.000000000Z"`, `"2600-01-01T00:00:00.000000000Z"`, `"1969-12-31T23:59:59.000000000Z"`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var r Reader
		valid := json.Valid(text) && utf8.Valid(text)
		r.Reset(text)
		if got := r.Bytes(); r.Done() && valid {
			if want, err := standard(text); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("got %q, want %q: %v", got, want, err)
			}
		}
		r.Reset(text)
		if got := r.Uint(math.MaxUint64); r.Done() && valid {
			var want uint64
			if err := json.Unmarshal(text, &want); err != nil || got != want {
				t.Fatalf("got %d, want %d: %v", got, want, err)
			}
		}
		r.Reset(text)
		if got := r.Time(); r.Done() && !bytes.Equal(AppendTime(nil, got), text) {
			t.Fatalf("%s was read as %s", text, AppendTime(nil, got))
		}
	})
}

func FuzzTime(f *testing.F) {
	for _, seed := range []int64{0, 1, 951782400e9, 1893456000123456789, math.MaxInt64} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, at int64) {
		at &= math.MaxInt64
		text := AppendTime(nil, at)
		var r Reader
		var std time.Time
		if r.Reset(text); r.Time() != at || !r.Done() || json.Unmarshal(text, &std) != nil || std.UnixNano() != at {
			t.Fatalf("%d does not come back from %s", at, text)
		}
	})
}
