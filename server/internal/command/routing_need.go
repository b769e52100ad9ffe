package command

import (
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// A need is what a command, or a queue of them, asks of a node.
type need struct {
	data    bool     // or else any node will do
	writes  bool     // no follower will
	sweeps  bool     // it concerns all of a shard's keys, so it waits while some are leaving
	ranges  slot.Set // of its keys
	slot    int      // of the first
	crosses bool     // they are in several slots
}

func (s *Session) needOf(cmd *command, argv [][]byte) (n need) {
	switch name := cmd.recordedAs; {
	case cmd.is(pubSub) || name == "lolwut":
		return n
	case name == "cluster" || name == "readonly" || name == "readwrite":
		s.routing.clusterAware.Store(true)
		return n
	case name == "exec":
		if q := s.queue.Load(); q != nil && !q.spoilt {
			n = q.need
			n.data = n.data || len(s.watched.keys) > 0
		}
		return n
	case name == "asof":
		if inner, err := s.engine.table.resolve(argv[2:]); err == nil && inner.is(readOnly) && inner.transacts() {
			cmd, argv = inner, argv[2:]
		}
	case name == "changes":
		n.sweeps, n.ranges = true, slotsOfChanges(argv[1:])
	case name == "now":
		n.data, n.writes = true, true
	}
	var keys keyList
	list := &s.keys
	if s.call.Tx != nil {
		list = &keys // the transaction's request has the session's
	}
	for _, key := range list.of(cmd, argv) {
		at := slot.Of(key)
		n.add(need{data: true, slot: at, ranges: slot.Set{}.With(at / slot.PerRange)})
	}
	script := cmd.family.acl == aclScripting && cmd.parent == nil
	n.writes = n.writes || cmd.is(write) || script && !cmd.is(readOnly)
	n.data = n.data || n.writes || cmd.is(readOnly)
	n.sweeps = n.sweeps || n.ranges.Empty() && (cmd.is(write) || script && n.writes)
	return n
}

func (n *need) add(other need) {
	if n.ranges.Empty() {
		n.slot = other.slot
	}
	n.crosses = n.crosses || other.crosses || !other.ranges.Empty() && other.slot != n.slot
	n.data, n.writes, n.sweeps = n.data || other.data, n.writes || other.writes, n.sweeps || other.sweeps
	n.ranges = n.ranges.Union(other.ranges)
}

// slotsOfChanges returns the ranges that CHANGES asks for by name. The handler reports bad ones.
func slotsOfChanges(args [][]byte) (ranges slot.Set) {
	for i := 1; i+1 < len(args); i++ {
		if isWord(args[i], "slots") {
			_ = ranges.UnmarshalText(args[i+1])
		}
		if !isWord(args[i], "withvalues") {
			i++
		}
	}
	return ranges
}

// refuseIfSharded refuses what only one shard can do.
func refuseIfSharded(cmd *command, argv [][]byte) error {
	switch name := cmd.recordedAs; name {
	case "select":
		if db, err := parseDB(argv[1]); err == nil && db != 0 {
			return replyError("ERR SELECT is not allowed in cluster mode")
		}
	case "move", "swapdb":
		return errorf("%s is not allowed in cluster mode", strings.ToUpper(name))
	case "copy":
		for i := 3; i+1 < len(argv); i++ {
			if isWord(argv[i], "db") && string(argv[i+1]) != "0" {
				return replyError("ERR Copying to another database is not allowed in cluster mode")
			}
		}
	case "sort", "sort_ro":
		if !cmd.confined(cmd.args(argv)) {
			return replyError("ERR BY and GET options of SORT that name other keys are denied in Cluster mode.")
		}
	}
	return nil
}
