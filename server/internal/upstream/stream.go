package upstream

import (
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

// saveInterval is how often a position is logged by itself, while commands such as PING move it.
const saveInterval = time.Second

var errMalformed = errors.New("the primary's stream is malformed")

// A stream applies the primary's commands.
type stream struct {
	*connection
	table *command.Table

	read    kv.Position // after the last command that was read
	applied kv.Position // after the last that was applied; the same, outside a transaction
	inMulti bool
	savedAt time.Time
}

// followStream applies the stream from a position, until an error ends it.
func (c *connection) followStream(at kv.Position) error {
	s := stream{connection: c, table: c.Engine.Table.Recorded(), read: at, applied: at}
	c.input.setMayWait(false)
	c.applier.Select(at.DB)
	if err := s.flush(); err != nil {
		return err
	}
	c.enter(stats.LinkUp)
	c.acks.sendNow()
	for r := resp.NewCommandReader(c.in, at.Offset, '\n'); ; {
		b, err := r.Next()
		switch {
		case err != nil:
			return s.startOver(fmt.Errorf("in the primary's stream, %w", err))
		case len(b.Commands) > 0:
			err = s.applyBatch(b)
		default:
			err = s.waitForMore(r)
		}
		if err != nil {
			return err
		}
	}
}

func (s *stream) waitForMore(r *resp.CommandReader) error {
	if err := s.flush(); err != nil {
		return err
	}
	ended := r.Fill()
	if ended != nil {
		s.savedAt = time.Time{}
		if err := s.flush(); err != nil {
			return err
		}
	}
	return ended
}

// flush waits until the log has all that has been applied, and lets that be acknowledged.
func (s *stream) flush() error {
	if time.Since(s.savedAt) >= saveInterval {
		s.savedAt = time.Now()
		s.applier.Advance(s.applied)
		if err := s.applier.SavePosition(); err != nil {
			return err
		}
	}
	if err := s.applier.Wait(); err != nil {
		return err
	}
	s.showPosition(s.applied)
	s.acks.advance(progress{offset: s.applied.Offset, commit: s.applier.LastCommit()})
	return nil
}

func (s *stream) applyBatch(b *resp.Batch) error {
	s.applier.Prefetch(b.Commands)
	for i, argv := range b.Commands {
		s.read.Offset = b.Spans[i].End
		if err := s.apply(argv); err != nil {
			return err
		}
		if s.inMulti || kv.NotedIncrement(argv) != nil { // a resumed stream must not begin after a note
			continue
		}
		s.applied = s.read
		if err := s.marks.removeCleared(); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream) apply(argv [][]byte) error {
	cmd, err := s.table.Resolve(argv)
	if err != nil || !cmd.Has(command.Write) {
		return s.applyOther(cmd, argv, err == nil)
	}
	switch cmd.FullName {
	case "xadd":
		argv = withoutProducer(argv)
	case "move", "copy", "swapdb":
		for _, db := range databasesOf(cmd, argv) {
			if err := s.checkDatabase(db); err != nil {
				return err
			}
		}
	}
	return s.write(cmd, argv)
}

// applyOther takes all that is not a write that Yore has.
func (s *stream) applyOther(cmd *command.Command, argv [][]byte, known bool) error {
	if command.IsWord(argv[0], "replconf") {
		if len(argv) < 2 || !command.IsWord(argv[1], "getack") {
			return nil
		}
		defer s.acks.sendNow()
		return s.flush()
	}
	if !known {
		return s.applyUnknown(argv)
	}
	switch cmd.FullName {
	case "ping", "pfcount":
		if kv.NotedIncrement(argv) == nil {
			return nil
		}
	case "eval", "evalsha":
		return s.write(cmd, argv)
	case "multi":
		s.inMulti = true
	case "exec":
		s.inMulti = false
	case "select":
		db, ok := number.ParseInt(argv[1])
		if !ok || db < 0 {
			return s.startOver(fmt.Errorf("%w: SELECT names no database", errMalformed))
		}
		if err := s.checkDatabase(int(db)); err != nil {
			return err
		}
		s.read.DB = int(db)
	case "publish", "spublish", "script|load", "script|flush":
	default:
		return s.applyUnknown(argv)
	}
	return s.run(cmd, argv)
}

func (s *stream) write(cmd *command.Command, argv [][]byte) (err error) {
	if s.marks.any {
		if argv, err = s.marks.carry(s.read.DB, cmd, argv); err != nil {
			return err
		}
	}
	return s.run(cmd, argv)
}

// run gives a command to the applier. After MULTI that only queues it.
func (s *stream) run(cmd *command.Command, argv [][]byte) error {
	if !s.inMulti {
		s.applier.Advance(s.read)
	}
	if err := s.applier.Apply(argv); err != nil {
		return s.handleFailure(cmd, argv, err)
	}
	return nil
}

// handleFailure returns nil if the stream can go on after a command has failed.
func (s *stream) handleFailure(cmd *command.Command, argv [][]byte, err error) error {
	reply, _ := errors.AsType[engine.ErrorReply](err)
	cause := s.applier.LastFailure()
	_, refused := errors.AsType[*storage.WriteError](cause)
	switch {
	case reply == "" || reply.Code() == "EXECABORT" || refused || errors.Is(cause, kv.ErrPositionLost) || s.Engine.ScriptsStopped():
		return err // the fault is not the command's, which comes again
	case s.inMulti || reply.Code() == "NOSCRIPT" || errors.Is(cause, command.ErrInternal):
		return s.startOver(err)
	case cmd.FullName == "exec": // its commit has marked the keys
		s.marks.noteFailedTransaction(err)
		return nil
	case cmd.Family.ACL == command.ACLScripting && cmd.Parent != nil || cmd.Has(command.PubSub):
		s.marks.warnOnce("left out a command of the primary", err)
		return nil
	}
	keys := engine.WrittenKeys(cmd, argv)
	if len(keys) == 0 {
		return s.startOver(err)
	}
	s.marks.keepAll()
	return s.marks.mark(s.read.DB, err.Error(), keys...)
}

// startOver gives up the position, after an error that leaves it unknown which keys differ.
func (s *stream) startOver(cause error) error {
	s.applier.BeginCopy().Abort()
	return fmt.Errorf("a full copy is needed: %w", cause)
}
