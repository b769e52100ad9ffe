package engine

import (
	"cmp"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

// A Probe inspects a command's first key from inside the command's own transaction. With
// it, a StatelessSession can make the command conditional, and learn the versions and times
// that go with its reply. It needs no permission beyond that of the command.
type Probe struct {
	// Check, if set, sees the key first. Its error stops the command.
	Check func(before kv.Meta) error
	// Persist exempts all of the command's keys from default-ttl, in the same
	// commit. If there is one, that takes the right to PERSIST them.
	Persist bool
	// WantValue asks for Value.
	WantValue bool

	// Before and After are the key around the command. If that deleted it, After
	// has the version and time of the tombstone. For GETAT, After is the key as it was.
	Before, After kv.Meta
	// Value is nil unless the key is left a string, and the user may GET it.
	Value []byte
	// Revisions are those of HISTORY.
	Revisions []history.Revision

	stopped error // by Check
}

// Probe is Do that fills in p. It also returns the error of p.Check.
func (ss *StatelessSession) Probe(p *Probe, argv ...[]byte) (resp.Reader, error) {
	s := ss.session
	s.Probe = p
	reply, err := ss.execute(argv)
	s.Probe = nil
	if p.stopped != nil {
		return resp.Reader{}, p.stopped
	}
	// A commit has no time until its transaction ends.
	if a := &p.After; a.Version != 0 && a.Updated == 0 {
		a.Updated = s.seen
		a.Created = cmp.Or(a.Created, p.Before.Created, s.seen)
	}
	return reply, err
}

// handleProbed is handle for a StatelessSession, which may have set a Probe.
func (s *Session) handleProbed() error {
	p, c := s.Probe, &s.call
	if p == nil || len(s.request.Keys) == 0 {
		return s.handle()
	}
	keys := s.request.Keys
	if before, _ := c.Tx.Inspect(keys[0]); before.Exists() {
		p.Before, p.After = before, before
	}
	if p.Check != nil {
		if p.stopped = p.Check(p.Before); p.stopped != nil {
			c.Out.Null()
			return nil
		}
	}
	var exempt [][]byte
	if p.Persist && s.engine.Settings().DefaultTTL != 0 {
		exempt = keys
	}
	for _, key := range exempt {
		argv := [][]byte{[]byte("persist"), key}
		cmd, err := s.engine.Table.Resolve(argv)
		if err == nil {
			err = c.Permissions.authorize(cmd, argv)
		}
		if err != nil {
			return err
		}
	}
	if err := s.handle(); err != nil || c.Cmd.Access == kv.Read {
		return err
	}
	for _, key := range exempt {
		c.Tx.Persist(key)
	}
	after, value := c.Tx.Inspect(keys[0])
	if p.Before.Exists() || after.Exists() {
		p.After = after
	}
	if p.WantValue && after.Kind == kv.String && s.mayRun([]byte("get"), keys[0]) {
		p.Value = append([]byte{}, value...)
	}
	return nil
}

// mayRun is Permits for a command that may have been renamed or disabled.
func (s *Session) mayRun(argv ...[]byte) bool {
	cmd, err := s.engine.Table.Resolve(argv)
	return err == nil && s.call.Permissions.Permits(cmd, argv)
}

// May reports whether the user may run a well-formed command, and logs nothing.
func (ss *StatelessSession) May(argv ...[]byte) bool { return ss.session.mayRun(argv...) }

// Now reads the clock that commands use.
func (ss *StatelessSession) Now() int64 { return ss.session.engine.store.Tick() }
