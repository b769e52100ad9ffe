//go:build race

package socket

// poison overwrites arguments whose time is up, so that tests under the race detector also find
// a handler that keeps one without copying it.
func poison(commands [][][]byte) {
	for _, args := range commands {
		for _, arg := range args {
			clear(arg)
		}
	}
}
