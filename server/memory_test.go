package server

import (
	"strings"
	"testing"
)

func TestMaxMemoryIsCheckedAgainstTheContainer(t *testing.T) {
	r := newRig(t, nil)
	r.fake.MemoryLimit = 1 << 30
	r.start()
	if log := r.logged.String(); !strings.Contains(log, "maxmemory is not set") || !strings.Contains(log, "618mb or less") {
		t.Errorf("the log has no warning:\n%s", log)
	}
	c := r.dial()
	for _, step := range []struct {
		name, value string
		warnings    int
	}{{"maxmemory", "618mb", 0}, {"maxmemory", "619mb", 1}, {"timeout", "5", 1}} {
		expect(t, c, "OK", "CONFIG", "SET", step.name, step.value)
		if n := strings.Count(r.logged.String(), "too little room"); n != step.warnings {
			t.Errorf("%d warnings after setting %s to %s, want %d", n, step.name, step.value, step.warnings)
		}
	}
}
