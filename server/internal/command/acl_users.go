package command

import (
	"cmp"
	"log/slog"
	"strings"
	"sync"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/acl"
)

// Access is who may use a server, and who was lately refused.
type Access struct {
	*acl.Users
	denials  acl.Log
	adopting sync.Mutex // orders the changes that settings make to Users
}

// absentCommands are Redis's, and may be missing from the table.
var absentCommands = strings.Fields(`asking cluster debug failover lolwut migrate module pfdebug pfselftest psync
	readonly readwrite replconf replicaof restore-asking slaveof sync`)

// number gives each command its place in the catalog. An alias shares the place
// of its original, so that a rule against one cannot be dodged with the other.
func (t *table) number() {
	t.catalog = acl.Catalog{Categories: categoryNames, Aliases: make(map[string]string), Absent: absentCommands}
	for _, cmd := range t.all() {
		if cmd.aliasOf != "" {
			cmd.id, t.catalog.Aliases[cmd.name] = t.lookup([]byte(cmd.aliasOf)).id, cmd.aliasOf
			continue
		}
		cmd.id = len(t.catalog.Commands)
		t.catalog.Commands = append(t.catalog.Commands, acl.Command{Name: cmd.fullName, Categories: uint32(cmd.acl)})
	}
}

// LoadAccess returns the users that the settings describe.
func LoadAccess(v *settings.Values, log *slog.Logger) (*Access, error) {
	a := &Access{Users: acl.NewUsers(&newTable(families).catalog)}
	a.GrantAllChannels(v.ACLPubSubDefault == "allchannels")
	if v.ACLFile == "" {
		return a, a.Set(acl.DefaultUser, v.RequirePass)
	}
	if err := a.Load(v.ACLFile, v.RequirePass); err != nil {
		return nil, err
	}
	if v.RequirePass != "" && !strings.Contains(a.Default.User().Line(), v.RequirePass) {
		log.Warn("requirepass has no effect, because the ACL file sets the default user's passwords", "aclfile", v.ACLFile)
	}
	return a, nil
}

// adoptSettings passes on to the users what CONFIG SET has just changed.
func (e *Engine) adoptSettings(changed []*settings.Setting) error {
	a := e.access
	a.adopting.Lock()
	defer a.adopting.Unlock()
	v := e.Settings()
	a.GrantAllChannels(v.ACLPubSubDefault == "allchannels")
	for _, setting := range changed {
		if setting.Name == "requirepass" {
			return a.Set(acl.DefaultUser, "resetpass", cmp.Or(v.RequirePass, "nopass"))
		}
	}
	return nil
}

// HasPassword reports whether the default user lacks the rule nopass.
func (e *Engine) HasPassword() bool { return !e.access.Default.User().NoPass }

// nobody is the account of a session that has not signed in.
var nobody = new(acl.Account)

func (s *Session) signedIn() bool { return s.profile.account != nobody }

func (s *Session) become(name string, account *acl.Account) {
	s.edit(func(p *profile) { p.user, p.account = name, account })
	s.peer.SetAuthenticated(account != nobody)
}

// admitStranger signs the session in as the default user if that takes no
// password, and reports whether it did.
func (s *Session) admitStranger() bool {
	account := s.engine.access.Default
	u := account.User()
	if u.Enabled && u.NoPass {
		s.become(u.Name, account)
	}
	return s.signedIn()
}

// signIn leaves the session as it was if it fails.
func (c *Call) signIn(name, password []byte) error {
	account := c.engine.access.SignIn(name, password)
	if account == nil {
		c.logDenial(acl.Denial{
			Reason: acl.DeniedAuth, Context: "toplevel", Object: string(c.argv[0]), Username: string(clip(name, maxLogged)),
		})
		return replyError(errWrongPass)
	}
	c.become(string(name), account)
	return nil
}

// dismiss ends the sessions that a change to the users has left without a right
// to stay.
func (c *Call) dismiss() { c.kill((*Session).overstays) }

// overstays reports whether the session's user is gone, or may not hear all that
// the session listens to. It may be called from any goroutine.
func (s *Session) overstays() bool {
	account := s.sharedProfile().account
	if account == nobody || account.Unrestricted() {
		return false
	}
	u := account.User()
	return u == nil || s.listensBeyond(u.MayListen)
}
