package topology

// A Verb is what an operator asks for.
type Verb string

// The verbs. The first four are over when they are answered. The others are answered
// with a Job, which goes on by itself; ordering it again while it runs gives that job.
const (
	// AddNode adds Nodes[0] to the shard of Target.
	AddNode Verb = "add-node"
	// RemoveNode takes Target out of its shard.
	RemoveNode Verb = "remove-node"
	// Failover makes Target the leader of its shard. If Target already leads, another node takes
	// over.
	Failover Verb = "failover"
	// Reconnect tells the node that takes it where Nodes now are.
	Reconnect Verb = "reconnect"
	// Create forms a cluster of Nodes, with a shard for each Replicas+1. It is sent to the first.
	Create Verb = "create"
	// Scale adds shards made of Nodes, or removes the shard of Target, and evens out the ranges.
	Scale Verb = "scale"
	// AssignSlots gives the ranges that have no owner to a shard.
	AssignSlots Verb = "assign-slots"
	// Snapshot has every shard save.
	Snapshot Verb = "snapshot"
	// Cancel ends the running job as soon as that is safe. Moves that were made stay made.
	Cancel Verb = "cancel"
)

// An Order is an operator's request. Any node of the cluster takes it.
type Order struct {
	Verb     Verb   `json:"verb"`
	Nodes    []Node `json:"nodes,omitempty"`    // each as it describes itself in Report.Self
	Target   string `json:"target,omitempty"`   // a node's ID or address
	Replicas int    `json:"replicas,omitempty"` // of each new shard
	DryRun   bool   `json:"dry_run,omitempty"`  // check and plan, and change nothing
	// Assign lets Create go on when its nodes' backups hold some range twice, or not at all.
	Assign bool `json:"assign,omitempty"`
}
