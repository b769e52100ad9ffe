package command

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"math"
	"strings"
	"syscall"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/resp"
	"github.com/yoredb/yore/server/internal/acl"
)

// A Visitor is a session for a protocol whose requests stand alone, as HTTP's
// do: each signs in afresh, and leaves nothing behind for the next. It belongs
// to one goroutine at a time.
type Visitor struct {
	session *Session
	out     resp.Writer
}

// A Refusal is an error reply.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Code returns the first word, such as WRONGTYPE.
func (r Refusal) Code() string {
	code, _, _ := strings.Cut(string(r), " ")
	return code
}

// A Fault is an error reply with the code ERR for which the client is not to blame.
type Fault string

func (f Fault) Error() string { return string(f) }

func isFault(err error) bool {
	_, file := errors.AsType[*fs.PathError](err)
	_, damage := errors.AsType[*storage.DamageError](err)
	write, unwritten := errors.AsType[*storage.WriteError](err)
	if unwritten {
		return write.Unknown
	}
	_, system := errors.AsType[syscall.Errno](err)
	return file || damage || system || errors.Is(err, errInternal)
}

const (
	errWrongPass   Refusal = "WRONGPASS invalid username-password pair or user is disabled."
	errInterrupted Refusal = "TRYAGAIN the request ended before its command could finish"
	errHugeReply   Fault   = "ERR the command ran, but its reply is larger than client-output-buffer-limit"
)

// maxIdleReply bounds, in bytes, the buffer that a visitor keeps between requests.
const maxIdleReply = 64 << 10

// OpenVisitor starts a session that CLIENT LIST shows with the lib-name
// protocol. The caller must Close it.
func (e *Engine) OpenVisitor(protocol string, origin Origin, peer Peer) *Visitor {
	v := new(Visitor)
	v.session = e.Open(&v.out, origin, peer)
	v.session.runHandler = v.session.handleProbed
	v.session.routing.clusterAware.Store(true)
	v.session.edit(func(p *profile) { p.protocol, p.libName = 3, protocol })
	return v
}

// Close hands the visitor's counts to the engine.
func (v *Visitor) Close() { v.session.Close() }

// Leave ends a request: it returns to database 0 and lets go of a large reply.
func (v *Visitor) Leave() {
	if s := v.session; s.profile.db != 0 {
		s.edit(func(p *profile) { p.db = 0 })
	}
	if cap(v.out.Bytes()) > maxIdleReply {
		v.out = resp.Writer{}
		v.out.SetProtocol(3)
	}
}

// User names who last signed in.
func (v *Visitor) User() string { return v.session.profile.user }

// Admit signs in one who has no credentials, if the default user needs none.
func (v *Visitor) Admit() error {
	account := v.session.engine.access.Default
	if u := account.User(); !u.Enabled || !u.NoPass {
		return Refusal(errNoAuth)
	}
	v.become(acl.DefaultUser, account)
	return nil
}

// SignIn is AUTH with a name, which is the default user's if empty.
func (v *Visitor) SignIn(name, password string) error {
	if name == "" {
		name = acl.DefaultUser
	}
	account := v.session.engine.access.SignIn([]byte(name), []byte(password))
	if account == nil {
		return v.deny(name)
	}
	v.become(name, account)
	return nil
}

// SignInByToken takes "name:password", or the default user's password, which
// may itself have a colon.
func (v *Visitor) SignInByToken(token string) error {
	e := v.session.engine
	name, password, named := strings.Cut(token, ":")
	if account := e.access.SignIn([]byte(name), []byte(password)); named && account != nil {
		v.become(name, account)
		return nil
	}
	if account := e.access.SignIn([]byte(acl.DefaultUser), []byte(token)); account != nil && e.HasPassword() {
		v.become(acl.DefaultUser, account)
		return nil
	}
	if !named || e.access.Lookup(name) == nil {
		name = acl.DefaultUser // or the log could show the start of a password
	}
	return v.deny(name)
}

func (v *Visitor) become(name string, account *acl.Account) {
	if v.session.profile.account != account {
		v.session.become(name, account)
	}
}

func (v *Visitor) deny(name string) error {
	v.become(acl.DefaultUser, nobody)
	v.session.call.logDenial(acl.Denial{
		Reason: acl.DeniedAuth, Context: "toplevel", Object: "AUTH", Username: string(clip([]byte(name), maxLogged)),
	})
	return errWrongPass
}

// Require refuses, and logs that, unless the user may run the command.
func (v *Visitor) Require(argv ...[]byte) error {
	s := v.session
	cmd, err := s.engine.table.resolve(argv)
	if err == nil && !s.profile.account.Unrestricted() {
		err = s.call.authorize(cmd, argv)
	}
	if err != nil {
		return Refusal(s.engine.errorText(err))
	}
	return nil
}

// Do runs a command and returns its reply in RESP3, once that has passed the
// commit gate. The reply is valid until the next call. An error is a Refusal
// or a Fault.
func (v *Visitor) Do(argv ...[]byte) ([]byte, error) {
	if cmd, _ := v.session.engine.table.resolve(argv); cmd != nil && cmd.holdsState() {
		return nil, Refusal("ERR '" + cmd.fullName + "' holds state on a connection, so it needs the Redis protocol")
	}
	return v.execute(argv)
}

func (v *Visitor) execute(argv [][]byte) ([]byte, error) {
	s := v.session
	v.out.Truncate(0)
	v.out.SetLimit(int(min(s.engine.Settings().OutputLimits.Normal.Hard, math.MaxInt)))
	s.failure = nil
	s.Tick()
	s.Execute(argv)
	s.Settle()
	switch reply := v.out.Bytes(); {
	case v.out.Overflowed():
		return nil, errHugeReply
	case len(reply) == 0 && !bytes.EqualFold(argv[0], []byte("shutdown")):
		return nil, errInterrupted
	case len(reply) == 0:
		return []byte("+OK\r\n"), nil
	case reply[0] != '-':
		return reply, nil
	case errors.Is(s.failure, context.Canceled):
		return nil, errInterrupted
	case isFault(s.failure):
		return nil, Fault(bytes.TrimSpace(reply[1:]))
	default:
		return nil, Refusal(bytes.TrimSpace(reply[1:]))
	}
}

// holdsState reports whether a command is about the connection that sends it.
func (cmd *command) holdsState() bool {
	switch cmd.fullName {
	case "auth", "hello", "select", "reset", "quit", "monitor", "readonly", "readwrite", "asking",
		"multi", "exec", "discard", "watch", "unwatch",
		"subscribe", "psubscribe", "ssubscribe", "unsubscribe", "punsubscribe", "sunsubscribe",
		"client|setname", "client|setinfo", "client|tracking", "client|caching", "client|reply", "client|no-evict":
		return true
	}
	return false
}

// Select is SELECT, until Leave. As on a new connection, database 0 takes no permission.
func (v *Visitor) Select(db string) error {
	if db == "0" {
		return nil
	}
	_, err := v.execute([][]byte{[]byte("select"), []byte(db)})
	return err
}

// Writable reports whether the server takes writes.
// A node of a cluster does if it is replicating, and knows a leader to send them to.
func (e *Engine) Writable() bool {
	return e.db.Stats().WriteErr == nil && (e.node == nil || e.node.RoutingState().Leader.ID != "")
}
