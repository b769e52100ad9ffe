package differential

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// phaseSteps is how many commands a Workload draws from the same families.
const phaseSteps = 100

// A Workload is a seeded series of commands on keys of every type, valid and invalid, with
// scripts and transactions. It names only the databases 0, 1 and 15, but may send FLUSHALL.
type Workload struct {
	t          testing.TB
	random     *random
	families   []string
	generators []generator // of the present phase
	steps      int
}

// NewWorkload returns the series for a seed.
func NewWorkload(t testing.TB, seed uint64) *Workload {
	w := &Workload{t: t, random: &random{Rand: rand.New(rand.NewPCG(seed, 0))}}
	w.families = slices.DeleteFunc(slices.Sorted(maps.Keys(families)), func(family string) bool {
		return family == "connection" || family == "server"
	})
	w.random.Shuffle(len(w.families), func(i, j int) { w.families[i], w.families[j] = w.families[j], w.families[i] })
	return w
}

// startPhase alternates between all families and each one alone. Alone, and with some keys
// freed for it, a family builds up states that it seldom reaches in the mix.
func (w *Workload) startPhase(p peer, phase int) {
	if phase%2 == 0 {
		w.generators = generatorsOf(w.t, w.families)
		return
	}
	w.generators = generatorsOf(w.t, list(w.families[phase/2%len(w.families)]))
	p.must(append(list("DEL"), keyPool[:len(keyPool)/2]...)...)
}

// Send runs the next command, with any others that keep it from blocking, and returns it.
// The connection must speak RESP2.
func (w *Workload) Send(conn *wiretest.Conn) []string {
	p := peer{w.t, conn}
	if w.steps%phaseSteps == 0 {
		w.startPhase(p, w.steps/phaseSteps)
	}
	w.steps++
	g := w.generators[w.random.IntN(len(w.generators))]
	args := w.random.command(g)
	// A BITFIELD that fails may still lengthen its string, and Redis tells no replica of that.
	if g.name == "BITFIELD" && slices.ContainsFunc(args, func(arg string) bool { return strings.EqualFold(arg, "FAIL") }) {
		return w.Send(conn)
	}
	cmp.Or(g.loose, exact).send(p, args)
	return args
}
