package migration

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// Renames is what a Stream needs in order to move keys that were renamed by reference.
type Renames interface {
	// ReadRename is a datadir.RenameReader.
	ReadRename(ctx context.Context, r datadir.Rename, into *keyspace.Replay) error
	// KeepRenamed logs the value of a Rename whose source is about to be erased.
	KeepRenamed(tx *keyspace.Tx, r datadir.Rename) error
}

// settleRename makes sure that neither shard is left with a reference to a past that it lacks. A
// Rename that is sent becomes a Put, so imported history has no references. If only the source
// moves, as it may when the Rename is older than the cluster, this shard logs the value.
func (s *Stream) settleRename(p *streamPart, r datadir.Rename, sent bool) error {
	if !sent {
		if _, source, named := r.Source(); !named || !p.ranges.HasKey(source) || p.ranges.HasKey(r.Key) {
			return nil
		}
		return s.Store.NewTx().Run(&kv.Request{}, func(tx *keyspace.Tx) error { return s.Renames.KeepRenamed(tx, r) })
	}
	one := keyspace.NewReplay(kv.ReplayOptions{})
	defer one.Close()
	err := s.Renames.ReadRename(streamContext, r, one)
	if errors.Is(err, kv.ErrNoValue) {
		r.Op, r.Value = commit.Delete, nil // a repair has lost the value
		return nil
	}
	whole := one.Entry(int(r.DB), r.Key).Value
	if int64(len(whole)) > commit.MaxValueSize {
		return fmt.Errorf("the history has a rename of over 3 GB in slot %d, which cannot move until it is trimmed or forgotten", slot.Of(r.Key))
	}
	*r.Effect = r.AsPut(bytes.Clone(whole))
	return err
}
