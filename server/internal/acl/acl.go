// Package acl knows users and what each may do, by the rules of Redis 7.0. It
// knows commands only as the names and categories of a [Catalog].
//
// Invariants:
//   - A [User] never changes. An edit makes a new one and puts it in the
//     [Account], so a check takes no lock and sees all of an edit or none.
//   - Only the SHA-256 of a password is kept, and no error about a file quotes it.
//   - One selector must allow a whole request: its command, keys and channels.
package acl

import "strings"

// DefaultUser is who a client is until it says otherwise.
const DefaultUser = "default"

// A Command is what rules know of a command or subcommand.
type Command struct {
	Name       string // in lower case: "get", "config|get"
	Categories uint32 // bit i stands for the catalog's category i
}

// A Catalog gives meaning to the names in rules.
type Catalog struct {
	Commands   []Command         // a command's number is its place here
	Categories []string          // each with its @
	Aliases    map[string]string // a rule about one is a rule about the other
	// Absent names commands that rules may mention to no effect, so that rules
	// written for Redis still load.
	Absent []string
}

// covers reports whether name is the command parent, or one of its subcommands.
func covers(parent, name string) bool {
	rest, ok := strings.CutPrefix(name, parent)
	return ok && (rest == "" || rest[0] == '|')
}

// named returns the numbers of a command and its subcommands, in that order.
func (c *Catalog) named(name string) []int {
	return c.where(func(cmd Command) bool { return covers(name, cmd.Name) })
}

// Members returns the numbers of the commands in a category, such as "@read",
// and whether there is such a category.
func (c *Catalog) Members(category string) ([]int, bool) {
	for i, name := range c.Categories {
		if strings.EqualFold(name, category) {
			return c.where(func(cmd Command) bool { return cmd.Categories&(1<<i) != 0 }), true
		}
	}
	return nil, false
}

func (c *Catalog) where(chosen func(Command) bool) []int {
	var ids []int
	for id, cmd := range c.Commands {
		if chosen(cmd) {
			ids = append(ids, id)
		}
	}
	return ids
}

// A replyError is an error whose text matches Redis's reply.
type replyError string

func (r replyError) Error() string { return string(r) }

const (
	errSyntax         replyError = "Syntax error"
	errUnknown        replyError = "Unknown command or category name in ACL"
	errSubcommandArg  replyError = "Allowing first-arg of a subcommand is not supported"
	errNoSuchPassword replyError = "The password you are trying to remove from the user does not exist"
	errBadHash        replyError = "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
	errAfterAllKeys   replyError = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. " +
		"Try 'resetkeys' to start with an empty list of patterns"
	errAfterAllChannels replyError = "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. " +
		"Try 'resetchannels' to start with an empty list of channels"
	errUnmatched     replyError = "Unmatched parenthesis in acl selector"
	errName          replyError = "Usernames can't contain spaces or null characters"
	errNameLength    replyError = "Usernames can't be longer than 1024 bytes"
	errDeleteDefault replyError = "The 'default' user cannot be removed"
)

// maxName is a bound that Redis lacks: here the name goes into every commit.
const maxName = 1024

// hasSpace reports whether text could not be one word of an ACL file.
func hasSpace(text string) bool { return strings.ContainsAny(text, " \t\n\v\f\r\x00") }

func checkName(name string) error {
	switch {
	case hasSpace(name):
		return errName
	case len(name) > maxName:
		return errNameLength
	}
	return nil
}
