package clustercmd

import (
	"strings"

	"github.com/yoredb/yore/server/internal/command"
)

const (
	useCreate = "Use `yore cluster create`, `add-node` or `scale`."
	useScale  = "Use `yore cluster scale`."
	useRemove = "Use `yore cluster remove-node`."
	useStatus = "Use `yore cluster status`."
	useNone   = "Raft keeps the map and its versions."
)

// gossipSubcommands are those with which a Redis cluster is put together by hand.
var gossipSubcommands = []command.Command{
	refused("meet", -4, clusterAdmin, "3.0.0", useCreate),
	refused("replicate", 3, clusterAdmin, "3.0.0", useCreate),
	refused("addslots", -3, clusterAdmin, "3.0.0", useCreate),
	refused("addslotsrange", -4, clusterAdmin, "7.0.0", useCreate),
	refused("setslot", -4, clusterAdmin, "3.0.0", useScale),
	refused("delslots", -3, clusterAdmin, "3.0.0", useScale),
	refused("delslotsrange", -4, clusterAdmin, "7.0.0", useScale),
	refused("flushslots", 2, clusterAdmin, "3.0.0", useScale),
	refused("forget", 3, clusterAdmin, "3.0.0", useRemove),
	refused("reset", -2, command.Admin|command.Stale|command.NoScript, "3.0.0", useRemove),
	refused("links", 2, command.Stale, "7.0.0", useStatus, command.TipVaries),
	refused("count-failure-reports", 3, command.Admin|command.Stale, "3.0.0", useStatus, command.TipVaries),
	refused("bumpepoch", 2, clusterAdmin, "3.0.0", useNone, command.TipVaries),
	refused("set-config-epoch", 3, clusterAdmin, "3.0.0", useNone),
	refused("saveconfig", 2, clusterAdmin, "3.0.0", useNone),
}

func refused(name string, arity int, flags command.Flags, since, advice string, tips ...string) command.Command {
	return command.Command{
		Name: name, Arity: arity, Flags: flags, Since: since, Tips: strings.Join(tips, " "), Summary: "Always fails. " + advice,
		Run: func(c *command.Call, _ [][]byte) error {
			return command.Errorf("%s is not supported. %s", c.Cmd.Usage(), advice)
		},
	}
}
