package engine

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/kv"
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
	session  *Session
	out      resp.Writer // replies, which nobody reads
	failure  error       // the first since the last that was returned
	advanced bool        // Advance has been called since Reset
	ticked   int         // how many more commands the last reading of the clock serves

	noted  string     // the increment that the next command stands for
	marked []kv.DBKey // see TakeMarked
}

// applierBatch is how many bytes of replies an Applier gathers before it waits for their commits.
const applierBatch = 4 << 10

// OpenApplier starts an Applier, whose writes history attributes to redis@host. The caller must Close it.
func (e *Engine) OpenApplier(host string) *Applier {
	a := new(Applier)
	a.session = e.Open(&a.out, Origin{Host: host}, nil)
	a.session.applier, a.session.table = a, e.Table.Recorded()
	a.session.tx.Verbatim, a.session.tx.NoWait = true, false
	a.session.Auth.setUser("redis", acl.NewUsers(&e.Table.Catalog).Default)
	return a
}

// Close ends the Applier. It drops a transaction that has not reached its EXEC.
func (a *Applier) Close() {
	a.session.tx.Unlink()
	a.session.Close()
}

// Reset drops a transaction that has not reached its EXEC, and returns to database 0. It forgets
// any position from Advance.
func (a *Applier) Reset() {
	a.session.Multi.Reset()
	a.session.tx.Unlink()
	a.advanced, a.ticked, a.noted, a.marked = false, 0, "", nil
	a.Select(0)
}

// Apply runs one command, and does not keep argv. Redis records only commands that succeeded, so
// after an error the data may differ from Redis's. EXEC fails if any of its commands does.
func (a *Applier) Apply(argv [][]byte) error {
	s := a.session
	if command.IsWord(argv[0], "restore-asking") { // how a key arrives at a node of a cluster
		argv = append([][]byte{[]byte("restore")}, argv[1:]...)
	}
	cmd, _ := s.table.Resolve(argv) // Execute reports a wrong number of arguments
	if cmd == nil || !isRecordable(cmd) {
		return fmt.Errorf("the command %.60q is not one that Yore can replay", argv[0])
	}
	if a.ticked > 0 {
		a.ticked--
	} else {
		s.Tick()
	}
	if s.Execute(argv); a.failure != nil {
		return fmt.Errorf("the command %s failed: %w", cmd.FullName, a.Wait())
	}
	return a.waitIfFull()
}

// takeNote sees each command as it is about to run, also inside EXEC. See kv.IncrementNotePrefix.
func (a *Applier) takeNote(argv [][]byte) {
	a.session.recordAs, a.noted = a.noted, string(kv.NotedIncrement(argv))
}

// isRecordable reports whether a command concerns the data, rather than the server or a connection.
func isRecordable(cmd *command.Command) bool {
	if cmd.Has(command.Write) || cmd.Has(command.ReadOnly) {
		return true
	}
	switch cmd.FullName {
	case "select", "multi", "exec", "ping", "script|load", "script|flush", "eval", "evalsha", "publish", "spublish":
		return true
	}
	return false
}

// Put writes a key, replacing any of that name. It must not come between MULTI and EXEC.
func (a *Applier) Put(e *kv.Entry) error {
	if err := a.checkDatabase(e); err != nil {
		return err
	}
	r := kv.Request{Command: "restore", DB: e.DB, Access: kv.Grow, Keys: [][]byte{e.Key}, Size: len(e.Key) + len(e.Value)}
	if err := a.transact(&r, func(tx *keyspace.Tx) error { return tx.Put(e) }); err != nil {
		return errNotStored(e, err)
	}
	return nil
}

func (a *Applier) checkDatabase(e *kv.Entry) error {
	if n := a.session.engine.Settings().Databases; e.DB >= n {
		return fmt.Errorf("key %.200q is in database %d, but the setting databases is %d", e.Key, e.DB, n)
	}
	return nil
}

// transact runs a transaction that is no command's, and tells the clients that wait for its keys.
func (a *Applier) transact(r *kv.Request, fn func(*keyspace.Tx) error) error {
	s := a.session
	s.Tick()
	r.Client = s.request.Client
	err := s.tx.Run(r, fn)
	start := a.out.Len()
	a.out.OK() // a reply is how Wait learns of a commit that was discarded
	s.Pending.hold(start, a.out.Len(), s.tx.Seen(), nil, s.tx.Committed())
	if len(s.Outbox.staged) > 0 {
		s.Outbox.postStaged(s.tx.Seen())
	}
	s.Blocking.serveWaiters()
	if err != nil {
		return err
	}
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
