package keyspace

import (
	"fmt"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/kv"
)

type nullJournal struct{}

func (nullJournal) Admit(int) error                     { return nil }
func (nullJournal) Append(int64, uint64, *commit.Draft) {}
func (nullJournal) Restore(*Replay) error               { return nil }

type recorder []string

func (w *recorder) Rebuilt() { *w = append(*w, "rebuilt") }
func (w *recorder) Changed(e *kv.Event) {
	*w = append(*w, fmt.Sprintf("%v %s op=%d db=%d key=%s", e.Owner, e.Command, e.Op, e.DB, e.Key))
}

func TestObserverIsToldOnlyWhileHeld(t *testing.T) {
	s := New(kv.StoreOptions{Clock: clock.New(clock.NewFake().Read)}, nullJournal{})
	defer s.Close()
	var held, idle recorder
	o, tx := s.Observe(&held), s.NewTx()
	s.Observe(&idle)
	tx.Owner = "me"
	write := func() {
		err := tx.Run(&kv.Request{Command: "test", DB: 2, Access: kv.Write, All: true}, func(tx *Tx) error {
			_, err := tx.Set([]byte("k"), []byte("v"), kv.NoDeadline)
			tx.Delete([]byte("k"))
			tx.Flush()
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	write()
	o.Hold()
	s.Invalidate()
	write()
	o.Release()
	write()
	want := recorder{"rebuilt", "me test op=1 db=2 key=k", "me test op=5 db=2 key=k", "me test op=8 db=2 key="}
	if !slices.Equal(held, want) || len(idle) > 0 {
		t.Fatalf("the observers were told\n%q and %q, want\n%q and nothing", held, idle, want)
	}
}
