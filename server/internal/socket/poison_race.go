//go:build race

package socket

// poison overwrites arguments that are no longer valid, so that tests under the race detector also find
// a handler that keeps one without copying it.
func poison(commands [][][]byte) {
	for _, args := range commands {
		for _, arg := range args {
			clear(arg)
		}
	}
}
