package redisconf

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/settings"
)

// A Config is the outcome of all directives.
type Config struct {
	Settings map[string]Value // by the setting's canonical name

	checked settings.Values // takes each value in turn, so that a bad one is found where it stands
}

// A Value is the text for a setting, and the place of the last directive that gave it.
type Value struct{ Text, Place string }

// A directive is a name in lower case, and the words after it.
type directive struct {
	name  string
	args  []string
	place string
}

// refused says why a directive that is not a setting stops the start.
var refused = map[string]string{
	"loadmodule": "Yore cannot load modules",
	"sentinel":   "Yore cannot be a Sentinel; for failover, run a Yore cluster",
	"config":     "to read another file, use include",
}

// lists are the settings that take several words. The words may also stand together in one pair of quotes.
var lists = []string{
	"bind", "save", "client-output-buffer-limit", "latency-tracking-info-percentiles", "oom-score-adj-values",
	"replicaof", "shutdown-on-sigint", "shutdown-on-sigterm", "rdma-bind", "history-exclude",
}

func newConfig() *Config {
	return &Config{Settings: map[string]Value{}, checked: settings.Defaults()}
}

func (c *Config) apply(d directive) error {
	if reason, ok := refused[d.name]; ok {
		return fmt.Errorf("%s: %s", d.name, reason)
	}
	s := settings.Lookup(settings.Canonical(d.name))
	if s == nil {
		return errUnknown(d)
	}
	if s.Kind() == settings.Lines {
		return c.addLine(s, d)
	}
	text, err := c.textFor(s.Name, d.args)
	if err != nil {
		return err
	}
	if err := s.Set(&c.checked, text); err != nil {
		return err
	}
	if s.Name == "client-output-buffer-limit" {
		text = s.Get(&c.checked) // each line changes only the classes that it names
	}
	c.Settings[s.Name] = Value{text, d.place}
	return nil
}

// addLine keeps one more use of a directive such as user.
func (c *Config) addLine(s *settings.Setting, d directive) error {
	text := settings.AddLine("", d.place, d.args...)
	if bad, ok := errors.AsType[*settings.Error](s.Set(&c.checked, text)); ok {
		return fmt.Errorf("%s: %s", s.Name, strings.TrimPrefix(bad.Reason, d.place+": "))
	}
	c.Settings[s.Name] = Value{c.Settings[s.Name].Text + text, d.place}
	return nil
}

// textFor returns the text that a setting has after a directive with these words.
func (c *Config) textFor(name string, args []string) (string, error) {
	if slices.Contains(lists, name) {
		return c.listFor(name, args)
	}
	if len(args) != 1 {
		return "", errOneValue(name, args)
	}
	text := args[0]
	switch {
	case name == "dir":
		// Redis makes no folder. One that is missing is more likely a typing error or an absent disk than a wish.
		if text = c.fromDir(text); !isFolder(text) {
			return "", fmt.Errorf("dir %q is not a folder: make it first, or correct the path", text)
		}
	case name == "requirepass" && settings.IsHashed(text):
		text = fmt.Sprintf("#%x", sha256.Sum256([]byte(text))) // to Redis it is a password like any other
	}
	return text, nil
}

func (c *Config) listFor(name string, args []string) (text string, err error) {
	if len(args) == 1 && args[0] != "" {
		if args, err = split(args[0]); err != nil {
			return "", err
		}
	}
	text = strings.Join(args, " ")
	addsUp := name == "save" || name == "history-exclude"
	if clears := len(args) == 1 && args[0] == ""; addsUp && !clears {
		if name == "save" && (len(args)%2 != 0 || slices.ContainsFunc(args, notOneWord)) {
			return "", errors.New(`invalid save: use pairs of seconds and changes, such as 3600 1, or ""`)
		}
		text = strings.TrimSpace(c.Settings[name].Text + " " + text)
	}
	return text, nil
}

func notOneWord(arg string) bool { return len(strings.Fields(arg)) != 1 }

// dir returns the folder that Redis would have as its working folder by now, or "" if that has not changed.
func (c *Config) dir() string { return c.Settings["dir"].Text }

func (c *Config) fromDir(path string) string { return joinRelative(c.dir(), path) }

func joinRelative(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// resolvePaths makes relative paths start at dir, since Redis opens those files after it has moved there.
func (c *Config) resolvePaths() {
	for name, v := range c.Settings {
		if name != "dir" && settings.Lookup(name).Kind() == settings.Path {
			c.Settings[name] = Value{c.fromDir(v.Text), v.Place}
		}
	}
}

var plainName = regexp.MustCompile(`^[a-z][a-z0-9_.-]*$`)

// errUnknown names the directive only if it looks like one: a stray word may be part of a password.
func errUnknown(d directive) error {
	before, _, _ := strings.Cut(strings.NewReplacer(":", "=", "\u00a0", "=").Replace(d.name), "=")
	switch {
	case before != d.name && settings.Lookup(before) != nil:
		return fmt.Errorf("put a plain space between %s and its value", before)
	case plainName.MatchString(d.name) && len(d.args) > 0:
		return fmt.Errorf("unknown directive %s", d.name)
	}
	return errors.New("expected the name of a directive, a space and a value")
}

func errOneValue(name string, args []string) error {
	switch {
	case len(args) == 0:
		return fmt.Errorf(`%s needs a value; an empty one is written ""`, name)
	case slices.ContainsFunc(args[1:], func(word string) bool { return strings.HasPrefix(word, "#") }):
		return fmt.Errorf("%s takes one value, and a comment needs a line of its own", name)
	}
	return fmt.Errorf("%s takes one value, not %d; quote a value that has spaces", name, len(args))
}
