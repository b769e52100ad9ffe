package command

import (
	"fmt"

	"github.com/yoredb/yore/server/internal/acl"
)

// authorize decides on a command for a session that is not unrestricted.
func (c *Call) authorize(cmd *command, argv [][]byte) error {
	if cmd.is(noAuth) {
		return nil
	}
	if !c.signedIn() && !c.admitStranger() {
		return errNoAuth
	}
	return c.enforce(cmd, c.ask(cmd, argv))
}

// reauthorize decides again on a command that has been waiting.
func (c *Call) reauthorize() error {
	if c.profile.account.Unrestricted() {
		return nil
	}
	return c.enforce(c.cmd, c.ask(c.cmd, c.argv))
}

// ask returns what a command needs, valid until the call's next ask.
func (c *Call) ask(cmd *command, argv [][]byte) *acl.Request {
	r := &c.asked
	*r = acl.Request{Command: cmd.id, Keys: r.Keys[:0]}
	if len(argv) > 1 {
		r.FirstArg = argv[1]
	}
	c.askedRefs, _ = cmd.locateKeys(c.askedRefs[:0], argv) // the handler refuses what makes no sense
	for _, ref := range c.askedRefs {
		if ref.use&keyNotKey == 0 {
			r.Keys = append(r.Keys, acl.Key{Name: argv[ref.at], Needs: ref.use.needs()})
		}
	}
	switch cmd.fullName {
	case "publish", "spublish":
		r.Channels = argv[1:2]
	case "subscribe", "ssubscribe", "psubscribe":
		r.Channels, r.Patterns = argv[1:], cmd.name == "psubscribe"
	}
	return r
}

func (use keyUse) needs() (needs acl.Access) {
	if use&keyAccess != 0 {
		needs |= acl.Read
	}
	if use&(keyUpdate|keyInsert|keyDelete) != 0 {
		needs |= acl.Write
	}
	return needs
}

// check refuses everything to a user that has been deleted.
func (c *Call) check(r *acl.Request) (acl.Reason, []byte) {
	if u := c.profile.account.User(); u != nil {
		return u.Check(r)
	}
	return acl.DeniedCommand, nil
}

func (c *Call) allows(r *acl.Request) bool {
	reason, _ := c.check(r)
	return reason == acl.Allowed
}

// enforce logs a denial, and words it for where the command came from.
func (c *Call) enforce(cmd *command, r *acl.Request) error {
	reason, object := c.check(r)
	if reason == acl.Allowed {
		return nil
	}
	d := acl.Denial{Reason: reason, Context: "toplevel", Object: string(object[:min(len(object), maxLogged)]), Username: c.profile.user}
	words := denialWords[reason]
	text := "NOPERM this user has no permissions to " + words.plain
	if reason == acl.DeniedCommand {
		d.Object, text = cmd.fullName, fmt.Sprintf(text, cmd.fullName)
	}
	switch nested := c.Tx != nil && c.cmd != cmd; {
	case nested && c.cmd.fullName == "exec":
		d.Context, text = "multi", "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. "+
			"This command is no longer allowed for the following reason: no permission to "+words.inExec
	case nested && c.scripted():
		d.Context, text = "lua", "ERR The user executing the script can't "+words.inScript
	case c.queue.Load() != nil:
		d.Context = "multi"
	}
	c.logDenial(d)
	return replyError(text)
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

func (c *Call) logDenial(d acl.Denial) {
	e, now := c.engine, c.now()
	e.access.denials.Add(d, c.listing(now), now, e.Settings().ACLLogMaxLen)
}

// permits reports whether the session could run a command, and logs nothing.
func (c *Call) permits(cmd *command, argv [][]byte) bool {
	if c.profile.account.Unrestricted() {
		return true
	}
	_, reason, _ := c.foresee(c.check, cmd, argv)
	return reason == acl.Allowed
}

// foresee puts to check what running a command would, and so also the command inside
// an ASOF. It returns the last that it asked about.
func (c *Call) foresee(check func(*acl.Request) (acl.Reason, []byte), cmd *command, argv [][]byte) (*command, acl.Reason, []byte) {
	if cmd.is(noAuth) {
		return cmd, acl.Allowed, nil
	}
	reason, object := check(c.ask(cmd, argv))
	if reason == acl.Allowed && cmd.name == "asof" {
		if inner, err := c.engine.table.resolve(argv[2:]); err == nil {
			cmd = inner
			reason, object = check(c.ask(inner, argv[2:]))
		}
	}
	return cmd, reason, object
}

// mayRead reports whether the running command may show a key that it did not name.
func (c *Call) mayRead(key []byte) bool {
	if c.profile.account.Unrestricted() {
		return true
	}
	r := c.ask(c.cmd, c.argv)
	r.Keys = append(r.Keys, acl.Key{Name: key, Needs: acl.Read})
	return c.allows(r)
}

// mayReadAllKeys reports whether the running command may read whatever it likes.
func (c *Call) mayReadAllKeys() bool {
	return c.profile.account.Unrestricted() || c.allows(c.askAllKeys(acl.Read))
}

// requireAllKeys refuses the running command unless it may read and write every key.
func (c *Call) requireAllKeys() error {
	if c.profile.account.Unrestricted() {
		return nil
	}
	return c.enforce(c.cmd, c.askAllKeys(acl.Read|acl.Write))
}

func (c *Call) askAllKeys(needs acl.Access) *acl.Request {
	r := c.ask(c.cmd, c.argv)
	r.AllKeys = needs
	return r
}
