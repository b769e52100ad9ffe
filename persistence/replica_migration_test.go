package persistence

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
)

// streamOfK returns a migration stream of the key k, with two versions, and their history.
func streamOfK(t *testing.T) ([][]byte, []history.Revision) {
	source := newRig(t, storage.Options{})
	source.set("k", "first")
	source.set("k", "second")
	return source.pieces(), source.history("k")
}

func (r *rig) expectImported(history []history.Revision) {
	r.t.Helper()
	if r.expect("k", "second"); !reflect.DeepEqual(r.history("k"), history) || !r.db.migrator.Imported(1) || r.db.migrator.HasPending() {
		r.t.Fatalf("the history is %+v; want %+v", r.history("k"), history)
	}
}

func TestEveryReplicaGetsAnImport(t *testing.T) {
	for _, fate := range []string{"received", "restarted", "half received", "not received", "copied over"} {
		t.Run(fate, func(t *testing.T) {
			g := newReplicaGroup(t)
			pieces, history := streamOfK(t)
			r := g.nodes[1]
			g.leader.receive(pieces)
			switch fate {
			case "half received":
				r.receive(pieces[:1])
			case "not received":
			default:
				r.receive(pieces)
			}
			switch fate {
			case "restarted":
				r.PowerCut()
				r.kill()
				r.open()
			case "copied over":
				r.must(r.copyFrom(g.leader))
			}
			g.deliver(r)
			var err error
			g.during(func() { err = g.leader.db.migrator.Import(1) })
			r.must(err)

			b := g.agreed[len(g.agreed)-1]
			_, err = r.log().Apply(b.term, b.data)
			if behind := errors.Is(err, replica.ErrBehind); behind != (fate != "received" && fate != "restarted") {
				t.Fatalf("the import: %v", err)
			} else if behind {
				r.catchUpFrom(g.leader)
			}
			r.expectImported(history)
			r.must(r.db.Snapshot()) // at the very time of the import
			r.expectImported(history)
			r.kill()
			r.check()
			r.open()
			r.receive(pieces)
			r.expectImported(history)
		})
	}
}

func TestAnImportInDoubtComesBackThroughRaft(t *testing.T) {
	g := newReplicaGroup(t)
	pieces, history := streamOfK(t)
	old := g.leader
	for _, r := range g.nodes {
		r.receive(pieces)
	}
	select {
	case <-old.log().Ready():
	default:
	}
	done := make(chan error)
	go func() { done <- old.db.migrator.Import(1) }()
	<-old.log().Ready()
	g.propose()
	g.elect(g.nodes[1])
	if err := <-done; !errors.Is(err, replica.ErrInDoubt) || old.db.migrator.Imported(1) {
		t.Fatalf("got %v", err)
	}
	old.expect("k", "")
	g.deliver(old)
	old.expectImported(history)
}

func TestEveryReplicaErasesRemovedSlots(t *testing.T) {
	g := newReplicaGroup(t)
	pieces, _ := streamOfK(t)
	for _, r := range g.nodes {
		r.receive(pieces)
	}
	var err error
	g.during(func() { err = g.leader.db.migrator.Import(1) })
	g.leader.must(err)
	g.beginSet("k", "third")
	g.beginSet("other", "stays")
	g.during(func() { err = g.leader.db.migrator.Remove(rangeOfK) })
	g.leader.must(err)
	g.deliver(g.nodes[1])
	g.nodes[2].catchUpFrom(g.nodes[1])
	g.leader.log().StepDown()
	for _, r := range g.nodes {
		r.db.Maintain()
		r.expect("k", "")
		r.expect("other", "stays")
		files := fmt.Sprintf("%s", r.plainFiles())
		if len(r.history("k")) > 0 || strings.Contains(files, "second") || strings.Contains(files, "third") {
			t.Fatal("a replica still has the key's past")
		}
	}
}
