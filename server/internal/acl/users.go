package acl

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// An Account is what a client signs in to. It follows the edits to its user.
// The zero value is like one that has been deleted.
type Account struct {
	user         atomic.Pointer[User]
	unrestricted atomic.Bool
}

// User returns the present rules, or nil if the user has been deleted.
func (a *Account) User() *User { return a.user.Load() }

// Unrestricted reports that no request needs to be checked.
func (a *Account) Unrestricted() bool { return a.unrestricted.Load() }

func (a *Account) set(u *User) {
	a.user.Store(u)
	a.unrestricted.Store(u != nil && u.Selectors[0].allowsEverything())
}

// Users are the accounts of one server. They are safe for concurrent use.
type Users struct {
	Catalog *Catalog
	Default *Account // never deleted

	mu       sync.RWMutex
	editor   editor
	accounts map[string]*Account

	file sync.Mutex // held through a Load or Save, and taken before mu
}

// NewUsers returns only the default user, who may do anything with no password.
func NewUsers(catalog *Catalog) *Users {
	us := &Users{Catalog: catalog, Default: new(Account), editor: editor{catalog: catalog}}
	us.Default.set(us.editor.newDefaultUser())
	us.accounts = map[string]*Account{DefaultUser: us.Default}
	return us
}

// GrantAllChannels says whether new users and selectors start with every channel.
func (us *Users) GrantAllChannels(all bool) {
	us.mu.Lock()
	defer us.mu.Unlock()
	us.editor.allChannels = all
}

// SignIn returns nil unless the user exists, is on, and has that password.
func (us *Users) SignIn(name, password []byte) *Account {
	hashed := hash(password) // first, or the time would tell which names exist
	us.mu.RLock()
	defer us.mu.RUnlock()
	if a := us.accounts[string(name)]; a != nil && a.User().accepts(hashed) {
		return a
	}
	return nil
}

// Lookup returns nil if there is no such user.
func (us *Users) Lookup(name string) *User {
	us.mu.RLock()
	defer us.mu.RUnlock()
	if a := us.accounts[name]; a != nil {
		return a.User()
	}
	return nil
}

// All returns the users in order of name.
func (us *Users) All() []*User {
	us.mu.RLock()
	defer us.mu.RUnlock()
	var all []*User
	for _, name := range slices.Sorted(maps.Keys(us.accounts)) {
		all = append(all, us.accounts[name].User())
	}
	return all
}

// Set applies all of the rules or none, to a user that it creates if need be.
// The error may quote a password, and must not be logged.
func (us *Users) Set(name string, rules ...string) error {
	if err := checkName(name); err != nil {
		return err
	}
	us.mu.Lock()
	defer us.mu.Unlock()
	a := us.accounts[name]
	if a == nil {
		a = new(Account)
		a.set(us.editor.newUser(name))
	}
	u, bad := us.editor.edit(a.User(), rules)
	if bad != nil {
		return bad
	}
	a.set(u)
	us.accounts[name] = a
	return nil
}

// Delete removes users, and returns how many there were.
func (us *Users) Delete(names ...string) (int, error) {
	if slices.Contains(names, DefaultUser) {
		return 0, errDeleteDefault
	}
	us.mu.Lock()
	defer us.mu.Unlock()
	before := len(us.accounts)
	for _, name := range names {
		if a := us.accounts[name]; a != nil {
			a.set(nil)
			delete(us.accounts, name)
		}
	}
	return before - len(us.accounts), nil
}

// replace gives every user but the default one a new account, as Redis does.
func (us *Users) replace(users map[string]*User) {
	us.mu.Lock()
	defer us.mu.Unlock()
	for _, a := range us.accounts {
		if a != us.Default {
			a.set(nil)
		}
	}
	us.accounts = map[string]*Account{DefaultUser: us.Default}
	for name, u := range users {
		if name != DefaultUser {
			us.accounts[name] = new(Account)
		}
		us.accounts[name].set(u)
	}
}
