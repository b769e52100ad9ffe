package persistence

import (
	"context"
	"errors"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/restore"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// PlanClusterRestore returns a request to Restore for each shard of the cluster that a backup holds.
// It returns nil if the backup was not a cluster's at the time asked for.
func PlanClusterRestore(ctx context.Context, store objstore.Store, req storage.ClusterRequest) (*storage.ClusterPlan, error) {
	return restore.PlanCluster(ctx, store, req)
}

// HoldsShard reports whether a folder is a finished restore of a shard's plan, that no server has used.
func HoldsShard(m machine.Machine, dir string, plan storage.ShardPlan) (bool, error) {
	folder, err := datadir.Open(m.FS, dir, false, nil)
	if err != nil {
		return false, err
	}
	link, linkErr := folder.ReadBackupLink()
	unfinished, recordErr := folder.ReadRestore()
	unused, markErr := folder.IsMarkedRestored()
	if err := errors.Join(linkErr, recordErr, markErr, folder.Close()); err != nil {
		return false, err
	}
	point, want := link.Restored, plan.Request
	return unfinished == nil && unused && link.Run == want.Run && point != nil && point.At == want.At && sameShard(point.Shard, want.Shard), nil
}

func sameShard(a, b *replica.RestoredShard) bool { return a != nil && b != nil && *a == *b }
