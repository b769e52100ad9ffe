package rdb

import (
	"errors"
	"slices"
	"testing"
)

func TestChecksumIsJones(t *testing.T) {
	if got := checksum(checksum(0, []byte("1234")), []byte("56789")); got != 0xe9c6d914c4b8d9ca {
		t.Fatalf("got %#x", got)
	}
}

func TestLibraryPayloads(t *testing.T) {
	want := []string{"#!lua name=a\n", "#!lua name=b\n"}
	payload := DumpLibraries(want)
	if got, err := ReadLibraries(payload); err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %q, %v", got, err)
	}
	for _, c := range []struct {
		payload []byte
		want    error
	}{
		{DumpLibraries(nil), nil},
		{nil, ErrFooter},
		{payload[1:], ErrFooter},
		{seal([]byte{typeString, 0}), ErrNotLibrary},
		{seal([]byte{opDraftLibrary}), ErrDraftLibrary},
	} {
		if _, err := ReadLibraries(c.payload); !errors.Is(err, c.want) {
			t.Errorf("%q: got %v, want %v", c.payload, err, c.want)
		}
	}
}
