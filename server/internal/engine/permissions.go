package engine

import (
	"fmt"

	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
)

// Permissions is the part of a call that checks it against its user's ACL rules.
type Permissions struct {
	call *Call

	// Storage that request reuses.
	storage acl.Request
	refs    []command.KeyRef
}

// authorize returns an error unless the session is signed in and its user may run the command.
func (p *Permissions) authorize(cmd *command.Command, argv [][]byte) error {
	if cmd.Has(command.NoAuth) {
		return nil
	}
	if !p.call.Session.Auth.SignedIn() && !p.call.Session.Auth.TryDefaultUser() {
		return command.ErrNoAuth
	}
	return p.enforce(cmd, p.request(cmd, argv))
}

// reauthorize checks a blocked command again, because the rules may have changed while it
// waited.
func (p *Permissions) reauthorize() error {
	c := p.call
	if c.Session.Profile.account.Unrestricted() {
		return nil
	}
	return p.enforce(c.Cmd, p.request(c.Cmd, c.Argv))
}

// request returns the permissions that a command needs. The result is valid until the next
// call.
func (p *Permissions) request(cmd *command.Command, argv [][]byte) *acl.Request {
	r := &p.storage
	*r = acl.Request{Command: cmd.ID, Keys: r.Keys[:0]}
	if len(argv) > 1 {
		r.FirstArg = argv[1]
	}
	p.refs, _ = cmd.LocateKeys(p.refs[:0], argv) // the handler refuses what makes no sense
	for _, ref := range p.refs {
		if ref.Use&command.KeyNotKey == 0 {
			r.Keys = append(r.Keys, acl.Key{Name: argv[ref.At], Needs: ref.Use.Needs()})
		}
	}
	switch cmd.FullName {
	case "publish", "spublish":
		r.Channels = argv[1:2]
	case "subscribe", "ssubscribe", "psubscribe":
		r.Channels, r.Patterns = argv[1:], cmd.Name == "psubscribe"
	}
	return r
}

// check tests a request against the session's user. A deleted user is denied everything.
func (p *Permissions) check(r *acl.Request) (acl.Reason, []byte) {
	if u := p.call.Session.Profile.account.User(); u != nil {
		return u.Check(r)
	}
	return acl.DeniedCommand, nil
}

func (p *Permissions) allows(r *acl.Request) bool {
	reason, _ := p.check(r)
	return reason == acl.Allowed
}

// enforce is check that logs a denial and returns its error. The text depends on whether the
// command came from the client, EXEC or a script.
func (p *Permissions) enforce(cmd *command.Command, r *acl.Request) error {
	c := p.call
	reason, object := p.check(r)
	if reason == acl.Allowed {
		return nil
	}
	d := acl.Denial{Reason: reason, Context: "toplevel", Object: string(object[:min(len(object), maxLogged)]), Username: c.Session.Profile.User}
	words := denialWords[reason]
	text := "NOPERM this user has no permissions to " + words.plain
	if reason == acl.DeniedCommand {
		d.Object, text = cmd.FullName, fmt.Sprintf(text, cmd.FullName)
	}
	switch nested := c.Tx != nil && c.Cmd != cmd; {
	case nested && c.Cmd.FullName == "exec":
		d.Context, text = "multi", "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. "+
			"This command is no longer allowed for the following reason: no permission to "+words.inExec
	case nested && c.Scripts.inScript():
		d.Context, text = "lua", "ERR The user executing the script can't "+words.inScript
	case c.Session.Multi.queue.Load() != nil:
		d.Context = "multi"
	}
	p.logDenial(d)
	return command.Error(text)
}

var denialWords = [...]struct{ plain, inExec, inScript string }{
	acl.DeniedCommand: {"run the '%s' command", "execute the command or subcommand", "run this command or subcommand"},
	acl.DeniedKey: {
		"access one of the keys used as arguments", "touch the specified keys",
		"access at least one of the keys mentioned in the command arguments",
	},
	acl.DeniedChannel: {
		"access one of the channels used as arguments", "access one of the channels used as arguments",
		"publish to the channel mentioned in the command",
	},
}

// maxLogged is how much of a key or name ACL LOG keeps.
const maxLogged = 1024

func (p *Permissions) logDenial(d acl.Denial) {
	c := p.call
	e, now := c.Engine, c.Now()
	e.Access.Denials.Add(d, c.Session.InfoLine(now), now, e.Settings().ACLLogMaxLen)
}

// Permits reports whether the session could run a command, and logs nothing.
func (p *Permissions) Permits(cmd *command.Command, argv [][]byte) bool {
	if p.call.Session.Profile.account.Unrestricted() {
		return true
	}
	_, reason, _ := p.DryRun(p.check, cmd, argv)
	return reason == acl.Allowed
}

// DryRun calls check with the permissions that a command needs, and for ASOF also with those
// of the command inside. It returns the last command checked, and the result.
func (p *Permissions) DryRun(check func(*acl.Request) (acl.Reason, []byte), cmd *command.Command, argv [][]byte) (*command.Command, acl.Reason, []byte) {
	if cmd.Has(command.NoAuth) {
		return cmd, acl.Allowed, nil
	}
	reason, object := check(p.request(cmd, argv))
	if reason == acl.Allowed && cmd.Name == "asof" {
		if inner, err := p.call.Engine.Table.Resolve(argv[2:]); err == nil {
			cmd = inner
			reason, object = check(p.request(inner, argv[2:]))
		}
	}
	return cmd, reason, object
}

// MayRead reports whether the running command may show a key that it did not name.
func (p *Permissions) MayRead(key []byte) bool {
	c := p.call
	if c.Session.Profile.account.Unrestricted() {
		return true
	}
	r := p.request(c.Cmd, c.Argv)
	r.Keys = append(r.Keys, acl.Key{Name: key, Needs: acl.Read})
	return p.allows(r)
}

// MayReadAllKeys reports whether the running command may read whatever it likes.
func (c *Call) MayReadAllKeys() bool {
	return c.Session.Profile.account.Unrestricted() || c.Permissions.allows(c.Permissions.requestAllKeys(acl.Read))
}

// RequireAllKeys refuses the running command unless it may read and write every key.
func (p *Permissions) RequireAllKeys() error {
	if p.call.Session.Profile.account.Unrestricted() {
		return nil
	}
	return p.enforce(p.call.Cmd, p.requestAllKeys(acl.Read|acl.Write))
}

func (p *Permissions) requestAllKeys(needs acl.Access) *acl.Request {
	r := p.request(p.call.Cmd, p.call.Argv)
	r.AllKeys = needs
	return r
}
