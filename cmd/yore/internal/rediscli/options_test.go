package rediscli

import (
	"slices"
	"strings"
	"testing"
)

// Flags are refused, or else the command is the words that follow them.
func FuzzOptions(f *testing.F) {
	for _, line := range []string{"-h host -p 1 -n 2 get k", "-u rediss://u:p@[::1]:1/2 -3 --json", "-i 0.5 -r -1 -X tag set k tag", "-t"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		args := strings.Split(line, " ")
		if o, err := parseOptions(args, false); err == nil && !slices.Equal(o.command, args[len(args)-len(o.command):]) {
			t.Errorf("%q has the command %q", args, o.command)
		}
	})
}
