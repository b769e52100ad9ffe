package differential

import (
	"maps"
	"slices"
	"testing"
)

// A generator makes random calls of one command.
type generator struct {
	name   string                   // the leading words, such as "GET" or "CLIENT ID"
	weight int                      // how often it is drawn; 10 is usual
	args   func(d *random) []string // what follows the name; nil for nothing
	loose  *comparison              // nil for an exact comparison

	// changesProtocol marks a command after which HELLO must be sent again.
	changesProtocol bool
}

// A reader is a command, taking only a key and fixed arguments, that shows a
// whole value.
type reader struct {
	name  string
	rest  []string
	loose *comparison
}

var (
	families = map[string][]generator{}
	readers  = map[string]reader{} // by the reply to TYPE
)

// register adds a family. Each family's file calls it from init.
func register(family string, generators []generator) { families[family] = generators }

// registerType says how to compare keys of a type after each command.
func registerType(name string, r reader) { readers[name] = r }

// generatorsOf returns the chosen families' generators, each as often as its weight,
// in a fixed order so that a seed always gives the same commands.
func generatorsOf(t testing.TB, chosen []string) []generator {
	var generators []generator
	for _, family := range chosen {
		if families[family] == nil {
			t.Fatalf("no family %q; there are %v", family, slices.Sorted(maps.Keys(families)))
		}
		for _, g := range families[family] {
			generators = append(generators, slices.Repeat([]generator{g}, g.weight)...)
		}
	}
	return generators
}
