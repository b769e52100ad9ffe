package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A User is the rules of one user at one moment. It must not be changed.
type User struct {
	Name      string
	Enabled   bool
	NoPass    bool       // any password will do
	Hashes    []string   // of the passwords: SHA-256 in lower-case hexadecimal
	Selectors []Selector // the first holds the rules that are not in parentheses

	// payloads is a flag that is only read back: RESTORE checks every payload.
	payloads string
}

func hash(password []byte) string {
	sum := sha256.Sum256(password)
	return hex.EncodeToString(sum[:])
}

// accepts compares hashes, and all of them, so that its timing tells nothing of
// a password, not even the length.
func (u *User) accepts(hashed string) bool {
	matches := 0
	for _, h := range u.Hashes {
		matches |= subtle.ConstantTimeCompare([]byte(h), []byte(hashed))
	}
	return u.Enabled && (u.NoPass || matches == 1)
}

// Flags returns the rules that are single words about the user.
func (u *User) Flags() []string {
	flags := []string{"off"}
	if u.Enabled {
		flags[0] = "on"
	}
	if u.NoPass {
		flags = append(flags, "nopass")
	}
	if u.payloads != "" {
		flags = append(flags, u.payloads)
	}
	return flags
}

// Line returns the user's line of ACL LIST and of the ACL file.
func (u *User) Line() string {
	words := append([]string{"user", u.Name}, u.Flags()...)
	for _, h := range u.Hashes {
		words = append(words, "#"+h)
	}
	words = append(words, u.Selectors[0].describe())
	for _, s := range u.Selectors[1:] {
		words = append(words, "("+s.describe()+")")
	}
	return strings.Join(words, " ")
}

// An editor makes users from rules.
type editor struct {
	catalog     *Catalog
	allChannels bool // what a new selector starts with
}

func (e editor) newSelector() Selector {
	s := Selector{allChannels: e.allChannels}
	s.resetCommands(e.catalog, false)
	return s
}

func (e editor) newUser(name string) *User {
	return &User{Name: name, Selectors: []Selector{e.newSelector()}}
}

func (e editor) newDefaultUser() *User {
	s := Selector{allKeys: true, allChannels: true}
	s.resetCommands(e.catalog, true)
	return &User{Name: DefaultUser, Enabled: true, NoPass: true, Selectors: []Selector{s}}
}

// A ruleError quotes the rule, which may be a password: it is only for the
// client that sent it.
type ruleError struct {
	at    int // the place of the rule's first word
	rule  string
	cause error
}

func (e *ruleError) Error() string {
	if errors.Is(e.cause, errUnmatched) {
		return fmt.Sprintf("%v starting at '%s'.", e.cause, e.rule)
	}
	return fmt.Sprintf("Error in ACL SETUSER modifier '%s': %v", e.rule, e.cause)
}

// edit returns what the rules make of old. A selector may take several words.
func (e editor) edit(old *User, words []string) (*User, *ruleError) {
	u := *old
	u.Hashes, u.Selectors = slices.Clone(u.Hashes), slices.Clone(u.Selectors)
	u.Selectors[0] = u.Selectors[0].clone() // the others are never edited
	for at, n := 0, 0; at < len(words); at += n {
		if n = 1; strings.HasPrefix(words[at], "(") {
			n += slices.IndexFunc(words[at:], func(word string) bool { return strings.HasSuffix(word, ")") })
		}
		if n == 0 {
			return nil, &ruleError{at, words[at], errUnmatched}
		}
		rule := strings.Join(words[at:at+n], " ")
		if err := e.apply(&u, rule); err != nil {
			return nil, &ruleError{at, rule, err}
		}
	}
	return &u, nil
}

func (e editor) apply(u *User, rule string) error {
	switch word := strings.ToLower(rule); {
	case word == "":
	case word == "on", word == "off":
		u.Enabled = word == "on"
	case word == "nopass", word == "resetpass":
		u.NoPass, u.Hashes = word == "nopass", nil
	case word == "sanitize-payload", word == "skip-sanitize-payload":
		u.payloads = word
	case word == "clearselectors":
		u.Selectors = u.Selectors[:1]
	case word == "reset":
		*u = *e.newUser(u.Name)
		u.payloads = "sanitize-payload"
	case rule[0] == '>', rule[0] == '<':
		return u.setPassword(hash([]byte(rule[1:])), rule[0] == '>')
	case rule[0] == '#', rule[0] == '!':
		return u.setPassword(rule[1:], rule[0] == '#')
	case rule[0] == '(':
		return e.addSelector(u, rule[1:len(rule)-1])
	default:
		return u.Selectors[0].apply(e.catalog, rule)
	}
	return nil
}

func (u *User) setPassword(hashed string, valid bool) error {
	if len(hashed) != 2*sha256.Size || strings.Trim(hashed, "0123456789abcdef") != "" {
		return errBadHash
	}
	switch i := slices.Index(u.Hashes, hashed); {
	case valid && i < 0:
		u.NoPass, u.Hashes = false, append(u.Hashes, hashed)
	case !valid && i < 0:
		return errNoSuchPassword
	case !valid:
		u.Hashes = slices.Delete(u.Hashes, i, i+1)
	}
	return nil
}

func (e editor) addSelector(u *User, rules string) error {
	s := e.newSelector()
	for _, rule := range splitWords(rules) {
		if err := s.apply(e.catalog, rule); err != nil {
			return err
		}
	}
	u.Selectors = append(u.Selectors, s)
	return nil
}

func splitWords(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || r == '\t' })
}
