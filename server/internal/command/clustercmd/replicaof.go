package clustercmd

import (
	"math"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

func replicaOf(c *engine.Call, args [][]byte) error {
	upstream := c.Engine.Upstream
	if c.Engine.Cluster != nil {
		return command.Error("ERR REPLICAOF not allowed in cluster mode.")
	}
	if c.Engine.Primary.FailingOver() {
		return command.Error("ERR REPLICAOF not allowed while failing over.")
	}
	if command.IsWord(args[0], "no") && command.IsWord(args[1], "one") {
		return changeRole(c, func() error {
			if !c.Engine.IsReplica() {
				return nil
			}
			return upstream.Promote()
		})
	}
	if _, err := command.ParseIntIn(args[1], 1, math.MaxUint16); err != nil {
		return command.Error("ERR Invalid master port")
	}
	primary, ok := settings.ParsePrimary(string(args[0]) + " " + string(args[1]))
	if !ok {
		return command.Error("ERR Invalid master host")
	}
	if l := c.Engine.Link(); l != nil && l.Primary == primary && l.State != stats.LinkStopped {
		c.Out.Status("OK Already connected to specified master")
		return nil
	}
	if err := c.Engine.CanFollow(); err != nil {
		return err
	}
	return changeRole(c, func() error { return upstream.Follow(primary) })
}

// changeRole answers REPLICAOF. Inside EXEC, where Sentinel sends it, the change follows the transaction.
func changeRole(c *engine.Call, change func() error) error {
	if c.Tx != nil {
		c.OutsideTx(func() {
			if err := change(); err != nil {
				c.Engine.Log.Error("a transaction's REPLICAOF failed", "error", err)
			}
		})
	} else if err := change(); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}
