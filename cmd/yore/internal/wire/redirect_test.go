package wire

import (
	"fmt"
	"testing"
)

func FuzzRedirect(f *testing.F) {
	for _, message := range []string{"MOVED 1 [::1]:7", "ASK 2 :7", "MOVED 1 host", "ERR no"} {
		f.Add(message)
	}
	f.Fuzz(func(t *testing.T, message string) {
		r, ok := ParseRedirect(message)
		if r.Once = false; !ok {
			return
		}
		if again, ok := ParseRedirect(fmt.Sprintf("MOVED %d [%s]:%d", r.Slot, r.Host, r.Port)); !ok || again != r {
			t.Errorf("%+v came back as %+v", r, again)
		}
	})
}
