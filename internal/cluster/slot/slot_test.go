package slot

import (
	"math/rand/v2"
	"testing"
)

func TestOf(t *testing.T) {
	// 0x31c3 is the check value of CRC-16/XMODEM.
	for key, want := range map[string]int{"": 0, "123456789": 0x31c3, "foo": 12182, "a{foo}b{c}": 12182} {
		if got := Of([]byte(key)); got != want {
			t.Errorf("Of(%q) = %d, want %d", key, got, want)
		}
	}
	if Of([]byte("{}{foo}")) == 12182 || Of([]byte("{{foo}}")) != Of([]byte("{foo")) {
		t.Error("only the first pair of braces makes a tag, and only if it holds something")
	}
}

func TestSetsSurviveText(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	sets := []Set{{}, Every(), Span(63, 65)}
	for range 100 {
		sets = append(sets, Set{rng.Uint64(), rng.Uint64()})
	}
	for _, want := range sets {
		var got Set
		if err := got.UnmarshalText([]byte(want.String())); err != nil || got != want {
			t.Errorf("%v came back as %v, %v", want, got, err)
		}
	}
	for _, bad := range []string{"0", "1-127", "0-126", "128-127", "0-16511", "-128-127", "a-b"} {
		if new(Set).UnmarshalText([]byte(bad)) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func FuzzSet(f *testing.F) {
	for _, text := range []string{"", "0-16383", "512-1023,0-127", "0-126", "-128--1", "128-127"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var s, again Set
		if s.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(s.String())); err != nil || again != s {
			t.Errorf("%q is read as %v, and that as %v: %v", text, s, again, err)
		}
	})
}
