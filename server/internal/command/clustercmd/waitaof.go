package clustercmd

import (
	"math"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
)

// waitForSync is WAITAOF. In a cluster a replica syncs a write before it has it, so replicas count as for WAIT.
func waitForSync(c *engine.Call, args [][]byte) error {
	local, err := command.ParseIntIn(args[0], 0, 1)
	if err != nil {
		return err
	}
	replicas, err := command.ParseCountFrom(args[1], 0, "ERR value is out of range, must be positive")
	if err != nil {
		return err
	}
	timeout, err := command.ParseTimeoutMillis(args[2])
	logged := c.Engine.Settings().AppendOnly
	switch {
	case err != nil:
		return err
	case !clusterview.Of(c).IsMaster() || c.Engine.IsReplica():
		return command.Error("ERR WAITAOF cannot be used with replica instances. " +
			"Please also note that writes to replicas are just local and are not propagated.")
	case local == 1 && !logged:
		return command.Error("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")
	}

	count, db, written := replicaCounter(c), c.Engine.DB, c.Session.Pending.LastWrite()
	if c.Engine.Cluster == nil {
		count = func() int64 { return countReplicas(c, true) }
	}
	if c.Tx != nil && c.Tx.Changed() {
		written = math.MaxInt64 // it has yet to commit
	}
	reply := func(out *resp.Writer) {
		out.Array(2)
		out.Int(command.OneIf(db.Synced(written)))
		out.Int(count())
	}
	if local == 1 && c.Tx == nil && !db.Synced(written) {
		began := c.Now()
		switch synced, err := awaitSync(c, timeout); {
		case err != nil:
			return err
		case !synced:
			reply(c.Out)
			return nil
		case timeout > 0:
			timeout = max(timeout-time.Duration(c.Now()-began), 1)
		}
	}
	if c.Engine.Cluster == nil {
		n, err := awaitReplicas(c, int64(replicas), timeout, true)
		count = func() int64 { return n }
		reply(c.Out)
		return err
	}
	c.Session.Blocking.ReplyWhen(func() bool { return count() >= int64(replicas) }, timeout, reply)
	return nil
}

// awaitSync starts a sync at once, whatever appendfsync says, and blocks the client until that has
// ended or the time is up. The sync cannot be interrupted, so it may outlast the wait.
func awaitSync(c *engine.Call, timeout time.Duration) (synced bool, err error) {
	var syncErr error
	db, ended := c.Engine.DB, make(chan struct{})
	go func() {
		defer close(ended)
		syncErr = db.Sync()
	}()
	err = c.Session.Blocking.RetryUntil(timeout, func() <-chan struct{} { return ended }, func() (bool, error) {
		synced = syncErr == nil
		return true, syncErr
	})
	return synced, err
}
