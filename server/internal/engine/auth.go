package engine

import (
	"cmp"
	"fmt"
	"log/slog"
	"strings"
	"sync"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/acl"
	"github.com/yoredb/yore/server/internal/command"
)

// Access holds the server's users, and the log of recent denials.
type Access struct {
	*acl.Users
	Denials  acl.Log
	applying sync.Mutex // orders the changes that settings make to Users
}

// LoadAccess applies the settings that limit what clients may run. It renames and disables
// commands in the table, which must not be in use yet, and returns the users.
func LoadAccess(commands *command.Table, v *settings.Values, log *slog.Logger) (*Access, error) {
	if err := commands.Rename(v.Renames); err != nil {
		return nil, err
	}
	a := &Access{Users: acl.NewUsers(&commands.Catalog)}
	a.GrantAllChannels(v.ACLPubSubDefault == "allchannels")
	if err := a.loadUsers(v); err != nil {
		return nil, err
	}
	switch {
	case strings.Contains(a.Default.User().Line(), v.RequirePass):
	case v.ACLFile != "":
		log.Warn("requirepass has no effect, because the ACL file sets the default user's passwords", "aclfile", v.ACLFile)
	default:
		log.Warn("requirepass has no effect, because the setting user declares the default user", "nopass", a.Default.User().NoPass)
	}
	return a, nil
}

func (a *Access) loadUsers(v *settings.Values) error {
	switch {
	case v.ACLFile != "" && len(v.Users) > 0:
		return fmt.Errorf("%s: the settings user and aclfile cannot both be given: move the users to the ACL file, or do without it",
			v.Users[0].Origin)
	case v.ACLFile != "":
		return settings.CannotUse("aclfile", a.Load(v.ACLFile, v.RequirePass))
	}
	if err := a.Set(acl.DefaultUser, v.RequirePass); err != nil {
		return err
	}
	return a.Declare(v.Users)
}

// ApplyUserSettings passes on to the users what CONFIG SET has just changed.
func (e *Engine) ApplyUserSettings(changed []*settings.Setting) error {
	a := e.Access
	a.applying.Lock()
	defer a.applying.Unlock()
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
func (e *Engine) HasPassword() bool { return !e.Access.Default.User().NoPass }

// anonymous is the account of a session that has not signed in.
var anonymous = new(acl.Account)

// Auth is the part of a session that signs it in as a user.
type Auth struct{ session *Session }

// SignedIn reports whether the session has a user.
func (a *Auth) SignedIn() bool { return a.session.Profile.account != anonymous }

func (a *Auth) setUser(name string, account *acl.Account) {
	a.session.EditProfile(func(p *Profile) { p.User, p.account = name, account })
	a.session.Peer.SetAuthenticated(account != anonymous)
}

// TryDefaultUser signs the session in as the default user if that takes no
// password, and reports whether it did.
func (a *Auth) TryDefaultUser() bool {
	account := a.session.engine.Access.Default
	u := account.User()
	if u.Enabled && u.NoPass {
		a.setUser(u.Name, account)
	}
	return a.SignedIn()
}

// SignIn checks a password and switches to that user. If it fails, the session keeps its user.
func (a *Auth) SignIn(name, password []byte) error {
	c := &a.session.call
	account := c.Engine.Access.SignIn(name, password)
	if account == nil {
		c.Permissions.logDenial(acl.Denial{
			Reason: acl.DeniedAuth, Context: "toplevel", Object: string(c.Argv[0]), Username: string(command.Truncate(name, maxLogged)),
		})
		return command.Error(errWrongPass)
	}
	a.setUser(string(name), account)
	return nil
}

// DisconnectRevoked closes the sessions whose user was deleted, or may no longer use a channel
// that they subscribe to. Call it after a change to the users.
func (c *Call) DisconnectRevoked() { c.Kill(func(s *Session) bool { return s.Auth.lostAccess() }) }

// lostAccess reports whether the session's user was deleted, or may no longer use a channel
// that the session subscribes to. It may be called from any goroutine.
func (a *Auth) lostAccess() bool {
	account := a.session.SharedProfile().account
	if account == anonymous || account.Unrestricted() {
		return false
	}
	u := account.User()
	return u == nil || a.session.Subscriptions.hasForbidden(u.MayListen)
}
