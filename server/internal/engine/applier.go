package engine

import (
	"fmt"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/resp"
	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/store/keyspace"
)

// An Applier repeats what a Redis has already done: it takes the keys of an RDB file, and the
// commands of an append-only file or a replication stream. It belongs to one goroutine.
//
// Redis accepted all of that, so nothing may refuse it or give it another result. ACLs,
// rename-command, CLIENT PAUSE and LOADING do not stop it, and its transactions are [keyspace.Tx.Verbatim].
type Applier struct {
	session *Session
	table   *command.Table
	out     resp.Writer // replies, which nobody reads
	failure error       // the first since the last that was returned
}

// applierBatch is how many bytes of replies an Applier gathers before it waits for their commits.
const applierBatch = 4 << 10

// OpenApplier starts an Applier, whose writes history attributes to redis@host. The caller must Close it.
func (e *Engine) OpenApplier(host string) *Applier {
	a := &Applier{table: e.Table.Recorded()}
	a.session = e.Open(&a.out, Origin{Host: host}, nil)
	a.session.applier = a
	a.session.tx.Verbatim, a.session.tx.NoWait = true, false
	a.session.Auth.setUser("redis", acl.NewUsers(&e.Table.Catalog).Default)
	return a
}

// Close ends the Applier. It drops a transaction that has not reached its EXEC.
func (a *Applier) Close() { a.session.Close() }

// Reset drops a transaction that has not reached its EXEC, and returns to database 0.
func (a *Applier) Reset() {
	a.session.Multi.Reset()
	a.session.EditProfile(func(p *Profile) { p.DB = 0 })
}

// Apply runs one command, and does not keep argv. Redis records only commands that succeeded, so
// after an error the data may differ from Redis's. EXEC fails if any of its commands does.
func (a *Applier) Apply(argv [][]byte) error {
	s := a.session
	if command.IsWord(argv[0], "restore-asking") { // how a key arrives at a node of a cluster
		argv = append([][]byte{[]byte("restore")}, argv[1:]...)
	}
	cmd, _ := a.table.Resolve(argv) // Execute reports a wrong number of arguments
	if cmd == nil || !isRecordable(cmd) {
		return fmt.Errorf("the command %.60q is not one that Yore can replay", argv[0])
	}
	s.Tick()
	if s.Execute(argv); a.failure != nil {
		return fmt.Errorf("the command %s failed: %w", cmd.FullName, a.Wait())
	}
	return a.waitIfFull()
}

// isRecordable reports whether a command concerns the data, rather than the server or a connection.
func isRecordable(cmd *command.Command) bool {
	switch cmd.FullName {
	case "select", "multi", "exec", "ping", "script|load", "script|flush", "eval", "evalsha", "publish", "spublish":
		return true
	}
	return cmd.Has(command.Write) || cmd.Has(command.ReadOnly)
}

// Put writes a key, replacing any of that name. It must not come between MULTI and EXEC.
func (a *Applier) Put(e *kv.Entry) error {
	s := a.session
	if e.DB >= s.engine.Settings().Databases {
		return fmt.Errorf("key %.200q is in database %d, but the setting databases is %d", e.Key, e.DB, s.engine.Settings().Databases)
	}
	s.Tick()
	r := kv.Request{Command: "restore", Client: s.request.Client, DB: e.DB, Access: kv.Grow, Keys: [][]byte{e.Key}, Size: len(e.Key) + len(e.Value)}
	if err := s.tx.Run(&r, func(tx *keyspace.Tx) error { return tx.Put(e) }); err != nil {
		return fmt.Errorf("key %.200q cannot be stored: %w", e.Key, err)
	}
	start := a.out.Len()
	a.out.OK() // a reply is how Wait learns of a commit that was discarded
	s.Pending.replies = append(s.Pending.replies, pendingReply{start: start, end: a.out.Len(), seen: s.tx.Seen(), committed: true})
	return a.waitIfFull()
}

func (a *Applier) waitIfFull() error {
	if a.out.Len() < applierBatch {
		return nil
	}
	return a.Wait()
}

// Wait returns when all that has been applied is safe to acknowledge, or with the reason why it is not.
func (a *Applier) Wait() error {
	a.session.WaitForCommits()
	releaseIfLarge(&a.out)
	a.out.Truncate(0)
	err := a.failure
	a.failure = nil
	return err
}

// noteFailure takes the text of an error reply. What fails inside a script is the script's business.
func (a *Applier) noteFailure(text string) {
	if a.failure == nil && !a.session.call.Scripts.inScript() {
		a.failure = ErrorReply(text)
	}
}
