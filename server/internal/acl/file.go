package acl

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/text/textfile"
)

// Load replaces all users with those of a file, or else changes nothing.
// fallback, if not empty, is a rule that gives the default user a password in
// case the file leaves it without one.
func (us *Users) Load(path, fallback string) error {
	us.file.Lock()
	defer us.file.Unlock()
	data, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the ACL file: %w", err)
	}
	us.mu.RLock()
	e := us.editor
	us.mu.RUnlock()
	users, err := e.parse(data)
	if err != nil {
		return fmt.Errorf("cannot load the ACL file %s: %w", path, err)
	}
	if users[DefaultUser] == nil {
		users[DefaultUser] = e.newDefaultUser()
	}
	if u := users[DefaultUser]; u.NoPass {
		if err := e.apply(u, fallback); err != nil {
			return err
		}
	}
	us.replace(users)
	return nil
}

func (e editor) parse(data []byte) (map[string]*User, error) {
	lines, err := textfile.Lines(data)
	if err != nil {
		return nil, err
	}
	users, definedOn := make(map[string]*User), make(map[string]int)
	for i, line := range lines {
		// Old DOS tools end a file with Ctrl-Z.
		line = strings.Trim(line, " \t\x1a")
		if strings.TrimSpace(line) == "" || line[0] == '#' {
			continue
		}
		u, err := e.parseLine(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if users[u.Name] != nil {
			return nil, fmt.Errorf("line %d: this user is already on line %d", i+1, definedOn[u.Name])
		}
		users[u.Name], definedOn[u.Name] = u, i+1
	}
	return users, nil
}

// parseLine quotes nothing in its errors: after a typing mistake, any word may
// be a password.
func (e editor) parseLine(line string) (*User, error) {
	words := splitWords(line)
	switch {
	case !utf8.ValidString(line):
		return nil, errors.New("it is not UTF-8: save the file as UTF-8")
	case strings.ContainsFunc(line, func(r rune) bool { return unicode.IsSpace(r) && r != ' ' && r != '\t' }):
		return nil, errors.New("it has a no-break space or another unusual one: use plain spaces")
	case len(words) < 2 || !strings.EqualFold(words[0], "user"):
		return nil, errors.New(`it must start with "user" and a name`)
	}
	if err := checkName(words[1]); err != nil {
		return nil, err
	}
	u, bad := e.edit(e.newUser(words[1]), words[2:])
	if bad != nil {
		return nil, fmt.Errorf("word %d: %w", bad.at+3, bad.cause)
	}
	return u, nil
}

// Save replaces a file with the present users, unless one would read back as
// something else.
func (us *Users) Save(path string) error {
	us.file.Lock()
	defer us.file.Unlock()
	var text []byte
	for _, u := range us.All() {
		line := u.Line()
		back, err := editor{catalog: us.Catalog}.parse([]byte(line))
		if err != nil || back[u.Name] == nil || back[u.Name].Line() != line {
			return fmt.Errorf("the user %q has a name or pattern that an ACL file cannot hold", u.Name)
		}
		text = append(append(text, line...), '\n')
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := vfs.ReplaceFile(path, text); err != nil {
		return fmt.Errorf("cannot save the ACL file: %w", err)
	}
	return nil
}
