// Package nodedir changes the folder of a cluster node that is not running, for "yore cluster recover"
// and "yore cluster restore". It opens the data, and leaves the rest to package cluster.
//
// This package is not part of Yore's Go API, and other modules cannot call it: each function takes a value
// that only this module can make.
package nodedir

import (
	"errors"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/cluster"
)

// Recover makes the node of a folder its shard's only member, if approve returns true.
func Recover(m machine.Machine, dir string, approve func(*topology.Survivor) bool) error {
	err := change(m, dir, approve, func(node *cluster.Stopped, v *topology.Survivor, data cluster.StoppedData) error {
		now, _ := m.Clock()
		return node.Recover(v, data, now)
	})
	if errors.Is(err, cluster.ErrNoMember) {
		return fmt.Errorf("%s is not the folder of a member of a shard", dir)
	}
	return err
}

// Restore makes a backup ready to be a shard of a new cluster. approve gets nil for a folder that
// belongs to no shard, such as one with only a snapshot.
func Restore(m machine.Machine, dir string, approve func(*topology.Survivor) bool) error {
	err := change(m, dir, approve, func(node *cluster.Stopped, _ *topology.Survivor, data cluster.StoppedData) error {
		return node.Restore(data)
	})
	switch {
	case !errors.Is(err, cluster.ErrNoMember):
		return err
	case !approve(nil):
		return nil
	}
	return persistence.MarkRestored(m, dir)
}

func change(m machine.Machine, dir string, approve func(*topology.Survivor) bool, do func(*cluster.Stopped, *topology.Survivor, cluster.StoppedData) error) (err error) {
	node, err := cluster.OpenStopped(m.FS, dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()

	// The node's settings are not known here, so nothing is trimmed, and no background work runs.
	var data cluster.StoppedData
	m.Manual = true
	db, err := persistence.Open(m, dir, storage.Options{Replica: &data.Link})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.CloseWithoutSnapshot()) }()
	data.Finish = func() error {
		if err := db.CloseWithoutSnapshot(); err != nil {
			return err
		}
		return persistence.MarkRestored(m, dir)
	}

	v, err := node.Describe(data.Link)
	if err != nil {
		return err
	}
	if v.Keys = db.Store().Len(); !approve(v) {
		return nil
	}
	return do(node, v, data)
}
