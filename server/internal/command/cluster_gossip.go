package command

import "strings"

const (
	useCreate = "Use `yore cluster create`, `add-node` or `scale`."
	useScale  = "Use `yore cluster scale`."
	useRemove = "Use `yore cluster remove-node`."
	useStatus = "Use `yore cluster status`."
	useNone   = "Raft keeps the map and its versions."
)

// gossipSubcommands are those with which a Redis cluster is put together by hand.
var gossipSubcommands = []command{
	refused("meet", -4, clusterAdmin, "3.0.0", useCreate),
	refused("replicate", 3, clusterAdmin, "3.0.0", useCreate),
	refused("addslots", -3, clusterAdmin, "3.0.0", useCreate),
	refused("addslotsrange", -4, clusterAdmin, "7.0.0", useCreate),
	refused("setslot", -4, clusterAdmin, "3.0.0", useScale),
	refused("delslots", -3, clusterAdmin, "3.0.0", useScale),
	refused("delslotsrange", -4, clusterAdmin, "7.0.0", useScale),
	refused("flushslots", 2, clusterAdmin, "3.0.0", useScale),
	refused("forget", 3, clusterAdmin, "3.0.0", useRemove),
	refused("reset", -2, admin|stale|noScript, "3.0.0", useRemove),
	refused("links", 2, stale, "7.0.0", useStatus, tipVaries),
	refused("count-failure-reports", 3, admin|stale, "3.0.0", useStatus, tipVaries),
	refused("bumpepoch", 2, clusterAdmin, "3.0.0", useNone, tipVaries),
	refused("set-config-epoch", 3, clusterAdmin, "3.0.0", useNone),
	refused("saveconfig", 2, clusterAdmin, "3.0.0", useNone),
}

func refused(name string, arity int, flags flagSet, since, advice string, tips ...string) command {
	return command{
		name: name, arity: arity, flags: flags, since: since, tips: strings.Join(tips, " "), summary: "Always fails. " + advice,
		run: func(c *Call, _ [][]byte) error { return errorf("%s is not supported. %s", c.cmd.usage(), advice) },
	}
}
