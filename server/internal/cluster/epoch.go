package cluster

import (
	"errors"
	"fmt"
	"maps"
	"time"
)

// A shard starts in epoch 0, and each recovery (offline.go) begins a later one. Members of different
// epochs share no Raft group and no data. Every request and status lists the epochs that its sender
// knows of, so a member of an earlier epoch stops as soon as it hears from any node that knows better.

// epochs has the latest epoch of each shard that has been recovered. An epoch is the time of its
// recovery, so that of two survivors that were both recovered, the later one stays.
type epochs map[int]int64

func (e epochs) with(shard int, epoch int64) epochs {
	next := epochs{}
	maps.Copy(next, e)
	next[shard] = epoch
	return next
}

var errReplaced = errors.New("it is a former member of a shard that has been recovered: start it on an empty folder")

// learnEpochs needs n.mu.
func (n *Node) learnEpochs(theirs epochs) {
	for shard, epoch := range theirs {
		if epoch > n.contacts.Epochs[shard] {
			n.contacts.Epochs = n.contacts.Epochs.with(shard, epoch)
			maps.DeleteFunc(n.statuses, func(_ string, s *status) bool { return s.Shard == shard })
		}
	}
}

func (n *Node) epochs() epochs {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.contacts.Epochs
}

func (n *Node) epoch() int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.placement.Epoch
}

// replaced reports whether the node's shard has been recovered without it. It needs n.mu.
func (n *Node) replaced() bool { return n.placement.Epoch < n.contacts.Epochs[n.placement.Shard] }

// mustBeInEpoch returns an error unless the node is a member of a group, and is of that epoch.
func (n *Node) mustBeInEpoch(g group, epoch int64) error {
	if epoch != n.epoch() {
		return errWrongShard
	}
	return n.mustBeIn(g)
}

// stopIfReplaced stops Raft for good if the node has been replaced. The folder stays as it is, since
// it may have writes that the survivor lacked.
func (n *Node) stopIfReplaced() {
	n.mu.Lock()
	replaced, shard := n.replaced(), n.placement.Shard
	at := time.Unix(0, n.contacts.Epochs[shard])
	n.mu.Unlock()
	if !replaced {
		return
	}
	n.placementMu.Lock()
	defer n.placementMu.Unlock()
	n.stopRaft()
	why := fmt.Errorf("shard %d was recovered without this node at %s, so this node serves nothing: "+
		"its folder may hold writes that the shard has lost; start it on an empty folder, and add it with `yore cluster add-node`",
		shard, at.UTC().Format(time.RFC3339))
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.raftErr == nil || n.raftErr.Error() != why.Error() {
		n.Log.Error("turned away by the cluster", "error", why)
	}
	n.raftErr = why
}
