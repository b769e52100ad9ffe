package slot

import (
	"reflect"
	"testing"
)

func TestHistory(t *testing.T) {
	low, all := Span(0, 64), Every()
	var h History
	for _, p := range []Period{{0, all, 0}, {5, all, 0}, {10, all, 2}, {20, low, 0}, {30, Set{}, 0}, {30, all, 0}} {
		h = h.With(p)
	}
	if want := (History{{0, all, 0}, {10, all, 2}, {20, low, 0}, {30, all, 0}}); !reflect.DeepEqual(h, want) {
		t.Fatalf("got %v, want %v", h, want)
	}
	for at, want := range map[int64]Period{0: {}, 10: h[0], 11: h[1], 20: h[1], 21: h[2], 99: h[3]} {
		if got := h.At(at); got != want {
			t.Errorf("at %d: got %v, want %v", at, got, want)
		}
	}
	if kept, regained, before := h.OwnedSince(0, 99), h.OwnedSince(64, 99), h.OwnedSince(64, 20); kept != 0 || regained != 30 || before != 0 {
		t.Errorf("owned since %d, %d and %d; want 0, 30 and 0", kept, regained, before)
	}
	if got, want := h.Then(History{{15, low, 0}}), (History{h[0], h[1], {15, low, 0}}); !reflect.DeepEqual(got, want) || h[2].After != 20 {
		t.Errorf("got %v, want %v; the original is now %v", got, want, h)
	}
}
