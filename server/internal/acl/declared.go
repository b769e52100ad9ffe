package acl

import (
	"fmt"

	"github.com/yoredb/yore/internal/settings"
)

// Declare creates the users of the setting user, before any client has signed in. As in Redis, a
// line for the default user replaces all that it had, including the password of requirepass. The
// errors quote nothing: after a typing mistake, any word may be a password.
func (us *Users) Declare(lines []settings.Line) error {
	users, origins := map[string]*User{DefaultUser: us.Default.User()}, make(map[string]string)
	for _, line := range lines {
		name := line.Words[0]
		if first, taken := origins[name]; taken {
			return fmt.Errorf("%s: Duplicate user found: it is already declared at %s", line.Origin, first)
		}
		if err := checkName(name); err != nil {
			return fmt.Errorf("%s: Error in user declaration: %w", line.Origin, err)
		}
		u, bad := us.editor.edit(us.editor.newUser(name), line.Words[1:])
		if bad != nil {
			return fmt.Errorf("%s: Error in user declaration: rule %d: %w", line.Origin, bad.at+1, bad.cause)
		}
		users[name], origins[name] = u, line.Origin
	}
	us.replace(users)
	return nil
}
