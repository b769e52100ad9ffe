package jsonbytes

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"
)

// longSamples are of every sort that Append tells apart, at lengths around the borders of pieces.
func longSamples() (samples [][]byte) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, unit := range []string{"a", "é", "€", "😀", "\"\\\n", "abcd\x01", "abc\x01", "\x00", "\xff"} {
		for shift := range 4 {
			b := []byte(strings.Repeat("-", shift) + strings.Repeat(unit, (3*PieceSize+r.IntN(9))/len(unit)))
			spoiled := bytes.Clone(b)
			spoiled[PieceSize-2+shift] = []byte{'x', 0xf0, 0x80, 0xe2}[r.IntN(4)]
			samples = append(samples, b, b[:len(b)-1], b[:2*PieceSize], spoiled)
		}
	}
	return samples
}

func TestWriterAgreesWithAppend(t *testing.T) {
	for i, b := range longSamples() {
		var text []byte
		w := Writer{Flush: func(piece []byte) error {
			text = append(text, piece...)
			return nil
		}}
		w.Bytes("", b)
		if want := Append(nil, b); !bytes.Equal(append(text, w.Buf...), want) || IsText(b) != (want[0] == '"') {
			t.Fatalf("sample %d, %.20q, is written differently", i, b)
		}
	}
}

func TestReadingAFileAcrossWindows(t *testing.T) {
	var in Reader
	for i, b := range longSamples() {
		text := append(Append(append(Append([]byte("xx"), b[:i]), ','), b), ",12"...)
		in.ResetFile(bytes.NewReader(text), 2, int64(len(text)))
		first, second := in.Bytes(), in.Expect(",").Bytes()
		if in.Expect(",").Int() != 12 || !in.Done() || !bytes.Equal(first, b[:i]) || !bytes.Equal(second, b) {
			t.Fatalf("sample %d, %.20q, is read differently", i, b)
		}
		if i%8 != 0 {
			continue
		}
		in.ResetFile(bytes.NewReader(text), 2, int64(len(text)-4-i%3))
		in.Bytes()
		if in.Expect(",").Bytes(); !in.Failed() || in.Err() != nil {
			t.Fatalf("sample %d was read without its end: %v", i, in.Err())
		}
	}
}
