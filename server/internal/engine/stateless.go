package engine

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"strings"
	"syscall"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
)

// A StatelessSession is a session for a protocol whose requests stand alone, as HTTP's
// do: each signs in afresh, and leaves nothing behind for the next. It belongs
// to one goroutine at a time.
type StatelessSession struct {
	session *Session
	out     resp.Writer
}

// An ErrorReply is an error reply that the client's request caused.
type ErrorReply string

func (r ErrorReply) Error() string { return string(r) }

// Code returns the first word, such as WRONGTYPE.
func (r ErrorReply) Code() string {
	code, _, _ := strings.Cut(string(r), " ")
	return code
}

// A ServerError is an error reply with the code ERR for which the client is not to blame.
type ServerError string

func (e ServerError) Error() string { return string(e) }

func isServerError(err error) bool {
	_, file := errors.AsType[*fs.PathError](err)
	_, damage := errors.AsType[*storage.DamageError](err)
	write, unwritten := errors.AsType[*storage.WriteError](err)
	if unwritten {
		return write.Unknown
	}
	_, system := errors.AsType[syscall.Errno](err)
	return file || damage || system || errors.Is(err, command.ErrInternal) ||
		errors.Is(err, command.ErrReplyTooLarge) || errors.Is(err, errRanButTooLarge)
}

const (
	errWrongPass   ErrorReply = "WRONGPASS invalid username-password pair or user is disabled."
	errInterrupted ErrorReply = "TRYAGAIN the request ended before its command could finish"
)

// OpenStateless starts a session that CLIENT LIST shows with the lib-name
// protocol. The caller must Close it.
func (e *Engine) OpenStateless(protocol string, origin Origin, peer Peer) *StatelessSession {
	ss := new(StatelessSession)
	ss.session = e.Open(&ss.out, origin, peer)
	ss.session.runHandler = ss.session.handleProbed
	ss.session.Routing.clusterAware.Store(true)
	ss.session.EditProfile(func(p *Profile) { p.Protocol, p.LibName = 3, protocol })
	return ss
}

// Close ends the session, and adds its counts to the engine's.
func (ss *StatelessSession) Close() { ss.session.Close() }

// Leave ends a request: it returns to database 0 and lets go of a large reply.
func (ss *StatelessSession) Leave() {
	if s := ss.session; s.Profile.DB != 0 {
		s.EditProfile(func(p *Profile) { p.DB = 0 })
	}
	releaseIfLarge(&ss.out)
}

// User names who last signed in.
func (ss *StatelessSession) User() string { return ss.session.Profile.User }

// Admit signs in a request that has no credentials, if the default user needs none.
func (ss *StatelessSession) Admit() error {
	account := ss.session.engine.Access.Default
	if u := account.User(); !u.Enabled || !u.NoPass {
		return ErrorReply(command.ErrNoAuth)
	}
	ss.setUser(acl.DefaultUser, account)
	return nil
}

// SignIn is AUTH with a name, which is the default user's if empty.
func (ss *StatelessSession) SignIn(name, password string) error {
	if name == "" {
		name = acl.DefaultUser
	}
	account := ss.session.engine.Access.SignIn([]byte(name), []byte(password))
	if account == nil {
		return ss.deny(name)
	}
	ss.setUser(name, account)
	return nil
}

// SignInByToken takes "name:password", or the default user's password, which
// may itself have a colon.
func (ss *StatelessSession) SignInByToken(token string) error {
	e := ss.session.engine
	name, password, named := strings.Cut(token, ":")
	if account := e.Access.SignIn([]byte(name), []byte(password)); named && account != nil {
		ss.setUser(name, account)
		return nil
	}
	if account := e.Access.SignIn([]byte(acl.DefaultUser), []byte(token)); account != nil && e.HasPassword() {
		ss.setUser(acl.DefaultUser, account)
		return nil
	}
	if !named || e.Access.Lookup(name) == nil {
		name = acl.DefaultUser // or the log could show the start of a password
	}
	return ss.deny(name)
}

func (ss *StatelessSession) setUser(name string, account *acl.Account) {
	if ss.session.Profile.account != account {
		ss.session.Auth.setUser(name, account)
	}
}

func (ss *StatelessSession) deny(name string) error {
	ss.setUser(acl.DefaultUser, anonymous)
	ss.session.call.Permissions.logDenial(acl.Denial{
		Reason: acl.DeniedAuth, Context: "toplevel", Object: "AUTH", Username: string(command.Truncate([]byte(name), maxLogged)),
	})
	return errWrongPass
}

// Do runs a command and returns its reply in RESP3, once its commit is safe to acknowledge.
// The reply is valid until the next call. An error is an ErrorReply or a ServerError.
func (ss *StatelessSession) Do(argv ...[]byte) (resp.Reader, error) {
	if cmd, _ := ss.session.engine.Table.Resolve(argv); cmd != nil && holdsState(cmd) {
		return resp.Reader{}, ErrorReply("ERR '" + cmd.FullName + "' holds state on a connection, so it needs the Redis protocol")
	}
	return ss.execute(argv)
}

func (ss *StatelessSession) execute(argv [][]byte) (resp.Reader, error) {
	s := ss.session
	ss.out.Truncate(0)
	ss.out.SetLimit(s.engine.ReplyLimit(s.engine.Settings().OutputLimits.Normal.Hard))
	s.failure = nil
	s.Tick()
	s.Execute(argv)
	s.WaitForCommits()
	if ss.out.Len() == 0 {
		if cmd := s.engine.Table.Lookup(argv[0]); cmd == nil || cmd.Name != "shutdown" {
			return resp.Reader{}, errInterrupted
		}
		ss.out.OK()
	}
	reply := ss.out.Reader(0)
	if reply.Peek() != '-' {
		return reply, nil
	}
	switch _, text := reply.Next(); {
	case errors.Is(s.failure, context.Canceled):
		return resp.Reader{}, errInterrupted
	case isServerError(s.failure):
		return resp.Reader{}, ServerError(bytes.TrimSpace(text))
	default:
		return resp.Reader{}, ErrorReply(bytes.TrimSpace(text))
	}
}

// holdsState reports whether a command is about the connection that sends it.
func holdsState(cmd *command.Command) bool {
	switch cmd.FullName {
	case "auth", "hello", "select", "reset", "quit", "monitor", "readonly", "readwrite", "asking",
		"multi", "exec", "discard", "watch", "unwatch",
		"subscribe", "psubscribe", "ssubscribe", "unsubscribe", "punsubscribe", "sunsubscribe",
		"client|setname", "client|setinfo", "client|tracking", "client|caching", "client|reply", "client|no-evict",
		"client|no-touch", "client|capa", "psync", "sync", "replconf":
		return true
	}
	return false
}

// Select is SELECT, until Leave. As on a new connection, database 0 takes no permission.
func (ss *StatelessSession) Select(db string) error {
	if db == "0" {
		return nil
	}
	_, err := ss.execute([][]byte{[]byte("select"), []byte(db)})
	return err
}

// Writable reports whether the server takes writes.
// A node of a cluster does if it is replicating, and knows a leader to send them to.
func (e *Engine) Writable() bool {
	return e.DB.Stats().WriteErr == nil && (e.Node == nil || e.Node.RoutingState().Leader.ID != "")
}

// AdmitToStats must precede Engine.Stats. It returns an error, and logs the denial, unless the user's
// rules allow INFO, whether or not that is renamed or disabled. It then waits for a running script as
// INFO does, and returns BUSY if the script passes the threshold: Engine.Stats would wait without limit.
func (ss *StatelessSession) AdmitToStats() (err error) {
	// A transaction is always some command's, and this one stands for INFO's.
	s, c := ss.session, &ss.session.call
	c.Cmd, c.Argv = s.engine.Table.Declared("info"), [][]byte{[]byte("INFO")}
	if !s.Profile.account.Unrestricted() {
		err = c.Permissions.authorize(c.Cmd, c.Argv)
	}
	if err == nil {
		err = c.Scripts.WaitForScript()
	}
	if err != nil {
		return ErrorReply(s.engine.errorText(err))
	}
	return nil
}
