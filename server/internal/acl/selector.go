package acl

import (
	"bytes"
	"slices"
	"strings"
)

// A Selector is one set of commands, with the keys and channels that they may use.
type Selector struct {
	allowed      []bool     // by command number
	firstArgs    []firstArg // exceptions to allowed
	allCommands  bool       // commandRules start from +@all, and not from -@all
	commandRules []string   // those that a later one has not replaced

	allKeys, allChannels bool
	keys                 []keyPattern
	channels             [][]byte
}

// A firstArg allows a command only with that argument, as +select|0 does.
type firstArg struct {
	command int
	arg     []byte
}

type keyPattern struct {
	glob   []byte
	grants Access
}

func (s Selector) clone() Selector {
	s.allowed, s.firstArgs, s.commandRules = slices.Clone(s.allowed), slices.Clone(s.firstArgs), slices.Clone(s.commandRules)
	s.keys, s.channels = slices.Clone(s.keys), slices.Clone(s.channels)
	return s
}

// apply takes one rule, which is not empty.
func (s *Selector) apply(c *Catalog, rule string) error {
	switch word := strings.ToLower(rule); {
	case word == "allkeys", word == "~*", word == "resetkeys":
		s.allKeys, s.keys = word != "resetkeys", nil
	case word == "allchannels", word == "&*", word == "resetchannels":
		s.allChannels, s.channels = word != "resetchannels", nil
	case word == "allcommands", word == "+@all":
		s.resetCommands(c, true)
	case word == "nocommands", word == "-@all":
		s.resetCommands(c, false)
	case rule[0] == '~', rule[0] == '%':
		return s.addKeys(rule)
	case rule[0] == '&':
		return s.addChannels(rule[1:])
	case rule[0] == '+', rule[0] == '-':
		return s.applyCommandRule(c, word[:1], word[1:])
	default:
		return errSyntax
	}
	return nil
}

func (s *Selector) addKeys(rule string) error {
	if s.allKeys {
		return errAfterAllKeys
	}
	prefix, glob, found := strings.Cut(rule, "~")
	var grants Access
	switch strings.ToUpper(prefix) {
	case "%R":
		grants = Read
	case "%W":
		grants = Write
	case "", "%RW", "%WR":
		grants = Read | Write
	}
	if !found || grants == 0 || hasSpace(glob) {
		return errSyntax
	}
	i := slices.IndexFunc(s.keys, func(p keyPattern) bool { return string(p.glob) == glob })
	if i < 0 {
		i, s.keys = len(s.keys), append(s.keys, keyPattern{glob: []byte(glob)})
	}
	if s.keys[i].grants |= grants; glob == "*" && s.keys[i].grants == Read|Write {
		s.allKeys, s.keys = true, nil // it is described as ~*, which reads back as this
	}
	return nil
}

func (s *Selector) addChannels(glob string) error {
	switch {
	case s.allChannels:
		return errAfterAllChannels
	case hasSpace(glob):
		return errSyntax
	case !s.allowsChannel([]byte(glob), true):
		s.channels = append(s.channels, []byte(glob))
	}
	return nil
}

func (s *Selector) resetCommands(c *Catalog, allow bool) {
	s.allowed = slices.Repeat([]bool{allow}, len(c.Commands))
	s.allCommands, s.firstArgs, s.commandRules = allow, nil, nil
}

func (s *Selector) applyCommandRule(c *Catalog, sign, name string) error {
	root, arg, hasArg := strings.Cut(name, "|")
	if original, ok := c.Aliases[root]; ok {
		name, root = original+name[len(root):], original
	}
	ids, known := c.Members(name)
	if !known {
		ids = c.named(name)
	}
	switch {
	case known, len(ids) > 0:
		for _, id := range ids {
			s.allowed[id] = sign == "+"
		}
		s.firstArgs = slices.DeleteFunc(s.firstArgs, func(f firstArg) bool { return slices.Contains(ids, f.command) })
	case !hasSpace(name) && slices.ContainsFunc(c.Absent, func(absent string) bool { return covers(absent, name) }):
	case hasArg && sign == "+":
		if err := s.allowFirstArg(c, root, arg); err != nil {
			return err
		}
	default:
		return errUnknown
	}
	s.commandRules = slices.DeleteFunc(s.commandRules, func(earlier string) bool { return covers(name, earlier[1:]) })
	s.commandRules = append(s.commandRules, sign+name)
	return nil
}

func (s *Selector) allowFirstArg(c *Catalog, name, arg string) error {
	ids := c.named(name)
	sub, _, nested := strings.Cut(arg, "|")
	switch {
	case nested && len(c.named(name+"|"+sub)) > 0:
		return errSubcommandArg
	case nested, len(ids) == 0:
		return errUnknown
	case arg == "", hasSpace(arg):
		return errSyntax
	case len(ids) > 1: // its first argument is a subcommand
		return errUnknown
	}
	if !s.allowsCommand(ids[0], []byte(arg)) {
		s.firstArgs = append(s.firstArgs, firstArg{ids[0], []byte(arg)})
	}
	return nil
}

// Commands returns the rules that give the selector's commands.
func (s *Selector) Commands() string {
	base := "-@all"
	if s.allCommands {
		base = "+@all"
	}
	return strings.Join(append([]string{base}, s.commandRules...), " ")
}

var keyPrefixes = [...]string{Read: "%R~", Write: "%W~", Read | Write: "~"}

// Keys returns the rules that give the selector's keys.
func (s *Selector) Keys() string {
	if s.allKeys {
		return "~*"
	}
	rules := make([]string, len(s.keys))
	for i, p := range s.keys {
		rules[i] = keyPrefixes[p.grants] + string(p.glob)
	}
	return strings.Join(rules, " ")
}

// Channels returns the rules that give the selector's channels.
func (s *Selector) Channels() string {
	switch {
	case s.allChannels:
		return "&*"
	case len(s.channels) == 0:
		return ""
	}
	return "&" + string(bytes.Join(s.channels, []byte(" &")))
}

// describe returns rules that make the same selector, whatever acl-pubsub-default is.
func (s *Selector) describe() string {
	rules := []string{s.Keys(), "resetchannels", s.Channels(), s.Commands()}
	if s.allChannels {
		rules[1] = ""
	}
	return strings.Join(slices.DeleteFunc(rules, func(rule string) bool { return rule == "" }), " ")
}
