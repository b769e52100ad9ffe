package commit

import "testing"

// Whatever position effects a chunk holds, the state stays within its limits, and can be moved to any position.
func FuzzUpstream(f *testing.F) {
	first := Position{ID: "id", Offset: 7, DB: 300}
	var d Draft
	for _, e := range []Effect{
		BeginCopy(), EndCopy(first), (&UpstreamState{Position: first}).MoveTo(Position{ID: "id", Offset: 9}, nil),
		SetFollowed(1, []byte("k"), false), VoidPosition(), EndCopy(first), SetFollowed(1, []byte("k"), true), LeaveUpstream(),
	} {
		d.Add(&e)
		f.Add(append([]byte(nil), d.Chunk(0)...), uint32(8))
	}
	f.Fuzz(func(t *testing.T, chunk []byte, offset uint32) {
		var u UpstreamState
		var in Reader
		var e Effect
		for in.Reset(chunk); in.Next(&e); {
			if e.Op == Upstream {
				u.Apply(1, &e)
			}
		}
		want := Position{ID: "id", Offset: int64(offset), DB: 2}
		move := u.MoveTo(want, nil)
		if u.Apply(2, &move); u.Position != want || len(u.Unseen) > MaxUnseen {
			t.Fatalf("moved to %+v, the state is %+v", want, u)
		}
	})
}
