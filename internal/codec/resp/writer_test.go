package resp

import (
	"cmp"
	"math"
	"strings"
	"testing"
)

func TestWriterEncodings(t *testing.T) {
	tests := []struct {
		write        func(*Writer)
		resp2, resp3 string // an empty resp3 is the same as resp2
	}{
		{(*Writer).OK, "+OK\r\n", ""},
		{func(w *Writer) { w.Status("a\r\n+b") }, "+a  +b\r\n", ""},
		{func(w *Writer) { w.Error("ERR a\nb\rc") }, "-ERR a b c\r\n", ""},
		{func(w *Writer) { w.Int(math.MinInt64) }, ":-9223372036854775808\r\n", ""},
		{func(w *Writer) { w.Bulk(nil) }, "$0\r\n\r\n", ""},
		{func(w *Writer) { w.BulkString("a\r\n") }, "$3\r\na\r\n\r\n", ""},
		{func(w *Writer) { w.Raw([]byte(":1\r\n")) }, ":1\r\n", ""},
		{func(w *Writer) { w.Array(12) }, "*12\r\n", ""},
		{(*Writer).Null, "$-1\r\n", "_\r\n"},
		{(*Writer).NullArray, "*-1\r\n", "_\r\n"},
		{func(w *Writer) { w.Map(6) }, "*12\r\n", "%6\r\n"},
		{func(w *Writer) { w.Set(2) }, "*2\r\n", "~2\r\n"},
		{func(w *Writer) { w.Push(3) }, "*3\r\n", ">3\r\n"},
		{func(w *Writer) { w.Bool(true); w.Bool(false) }, ":1\r\n:0\r\n", "#t\r\n#f\r\n"},
		{func(w *Writer) { w.Double(1.5) }, "$3\r\n1.5\r\n", ",1.5\r\n"},
		{func(w *Writer) { w.Verbatim("hi") }, "$2\r\nhi\r\n", "=6\r\ntxt:hi\r\n"},
		{func(w *Writer) { w.InsertSet(0, 0) }, "*0\r\n", "~0\r\n"},
		{
			func(w *Writer) {
				w.OK()
				at := w.Len()
				w.Int(1)
				w.Int(2)
				w.InsertMap(at, 1)
				w.InsertArray(at, 1)
			},
			"+OK\r\n*1\r\n*2\r\n:1\r\n:2\r\n", "+OK\r\n*1\r\n%1\r\n:1\r\n:2\r\n",
		},
	}
	for _, test := range tests {
		for protocol, want := range map[int]string{2: test.resp2, 3: cmp.Or(test.resp3, test.resp2)} {
			var w Writer
			w.SetProtocol(protocol)
			if test.write(&w); string(w.Bytes()) != want || w.Protocol() != protocol {
				t.Errorf("RESP%d: got %q, want %q", protocol, w.Bytes(), want)
			}
			w.SetLimit(len(want))
			w.Truncate(0)
			if test.write(&w); w.Overflowed() {
				t.Errorf("%q overflows a limit of its own length", want)
			}
			w.SetLimit(len(want) - 1)
			w.Truncate(0)
			if test.write(&w); !w.Overflowed() || w.Len() >= len(want) {
				t.Errorf("%q passed the limit as %q", want, w.Bytes())
			}
		}
	}
}

func TestDoubleText(t *testing.T) {
	for want, f := range map[string]float64{
		"0": 0, "-0": math.Copysign(0, -1), "-3": -3, "0.5": 0.5, "0.10000000000000001": 0.1,
		"10000000000000000": 1e16, "1e+17": 1e17, "1.2e+18": 1.2e18, "0.0001": 1e-4, "1.0000000000000001e-05": 1e-5,
		"-1.7976931348623157e+308": -math.MaxFloat64, "inf": math.Inf(1), "-inf": math.Inf(-1), "nan": math.NaN(),
	} {
		if got := string(AppendDouble(nil, f)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestOverflowLastsUntilTruncate(t *testing.T) {
	var w Writer
	w.SetLimit(100)
	w.OK()
	w.BulkString(strings.Repeat("x", 1<<20))
	w.Int(1)
	w.InsertArray(0, 3)
	if string(w.Bytes()) != "+OK\r\n" || cap(w.Bytes()) > 100 {
		t.Fatalf("got %q in %d bytes of storage", w.Bytes(), cap(w.Bytes()))
	}
	w.Truncate(w.Len())
	if w.Int(2); w.Overflowed() || string(w.Bytes()) != "+OK\r\n:2\r\n" {
		t.Fatalf("got %q after Truncate", w.Bytes())
	}
}

func TestWriterDoesNotAllocate(t *testing.T) {
	var w Writer
	allocs := testing.AllocsPerRun(100, func() {
		w.Truncate(0)
		w.Double(0.1)
		w.BulkString("value")
		w.Error("ERR no")
		w.InsertArray(0, 3)
	})
	if allocs != 0 {
		t.Fatalf("%v allocations", allocs)
	}
}
