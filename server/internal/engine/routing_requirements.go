package engine

import (
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// requirements are what a command, or a MULTI queue, needs from a node.
type requirements struct {
	data       bool     // it uses data; otherwise any node can run it
	writes     bool     // only the leader can run it
	wholeShard bool     // it concerns all of a shard's keys, so it waits while some are leaving
	ranges     slot.Set // of its keys
	slot       int      // of its first key
	crossSlot  bool     // its keys are in several slots
}

func (r *Router) requirementsOf(cmd *command.Command, argv [][]byte) (n requirements) {
	s := r.session
	switch name := cmd.RecordedAs; {
	case cmd.Has(command.PubSub) || name == "lolwut":
		return n
	case name == "cluster" || name == "readonly" || name == "readwrite":
		r.clusterAware.Store(true)
		return n
	case name == "exec":
		if q := s.Multi.queue.Load(); q != nil && !q.aborted {
			n = q.needs
			n.data = n.data || len(s.Multi.watched.keys) > 0
		}
		return n
	case name == "asof":
		if inner, err := s.engine.Table.Resolve(argv[2:]); err == nil && inner.Has(command.ReadOnly) && inner.NeedsTx() {
			cmd, argv = inner, argv[2:]
		}
	case name == "changes":
		n.wholeShard, n.ranges = true, slotsOfChanges(argv[1:])
	case name == "activity":
		n.wholeShard = true
	case name == "now":
		n.data, n.writes = true, true
	}
	var keys command.KeyList
	list := &s.keys
	if s.call.Tx != nil {
		list = &keys // the session's list is in use by the running transaction
	}
	for _, key := range list.Of(cmd, argv) {
		at := slot.Of(key)
		n.add(requirements{data: true, slot: at, ranges: slot.Set{}.With(at / slot.PerRange)})
	}
	script := cmd.Family.ACL == command.ACLScripting && cmd.Parent == nil
	n.writes = n.writes || cmd.Has(command.Write) || script && !cmd.Has(command.ReadOnly)
	n.data = n.data || n.writes || cmd.Has(command.ReadOnly)
	n.wholeShard = n.wholeShard || n.ranges.Empty() && (cmd.Has(command.Write) || script && n.writes)
	return n
}

func (n *requirements) add(other requirements) {
	if n.ranges.Empty() {
		n.slot = other.slot
	}
	n.crossSlot = n.crossSlot || other.crossSlot || !other.ranges.Empty() && other.slot != n.slot
	n.data, n.writes, n.wholeShard = n.data || other.data, n.writes || other.writes, n.wholeShard || other.wholeShard
	n.ranges = n.ranges.Union(other.ranges)
}

// slotsOfChanges returns the ranges that CHANGES asks for by name. The handler reports bad ones.
func slotsOfChanges(args [][]byte) (ranges slot.Set) {
	for i := 1; i+1 < len(args); i++ {
		if command.IsWord(args[i], "slots") {
			_ = ranges.UnmarshalText(args[i+1])
		}
		if !command.IsWord(args[i], "withvalues") {
			i++
		}
	}
	return ranges
}

// refuseIfSharded refuses what only one shard can do.
func refuseIfSharded(cmd *command.Command, argv [][]byte) error {
	switch name := cmd.RecordedAs; name {
	case "select":
		if db, err := command.ParseIntIn(argv[1], 0, kv.MaxDatabases-1); err == nil && db != 0 {
			return command.Error("ERR SELECT is not allowed in cluster mode")
		}
	case "move", "swapdb":
		return command.Errorf("%s is not allowed in cluster mode", strings.ToUpper(name))
	case "copy":
		for i := 3; i+1 < len(argv); i++ {
			if command.IsWord(argv[i], "db") && string(argv[i+1]) != "0" {
				return command.Error("ERR Copying to another database is not allowed in cluster mode")
			}
		}
	case "sort", "sort_ro":
		if !cmd.OwnKeysSuffice(cmd.Args(argv)) {
			return command.Error("ERR BY and GET options of SORT that name other keys are denied in Cluster mode.")
		}
	}
	return nil
}
