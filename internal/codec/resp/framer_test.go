package resp

import (
	"errors"
	"fmt"
	"testing"
)

// The table of inputs is in server/internal/socket, where it runs through redcon too.

func TestSplitInline(t *testing.T) {
	words, err := SplitInline([]byte(` set "a\tb" '' c` + "\r\n"))
	if got := fmt.Sprintf("%q", words); err != nil || got != `["set" "a\tb" "" "c"]` {
		t.Errorf("got %s, %v", got, err)
	}
	if _, err := SplitInline([]byte(`"a`)); !errors.Is(err, errQuotes) {
		t.Errorf("got %v for an open quote", err)
	}
}

func TestCommandSizeLimit(t *testing.T) {
	// So many arguments are done that their slices alone fill the allowance.
	f := Framer{pos: 4, count: maxCount, done: maxCommand / argCost}
	if _, _, err := f.Next([]byte("*9\r\n$100\r\n"), true); !errors.Is(err, errCommandSize) {
		t.Fatalf("got %v", err)
	}
}
