package command

import (
	"bytes"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/glob"
)

var configCommand = command{
	name: "config", arity: -2, since: "2.0.0", summary: "Read and change settings.",
	subcommands: []command{
		{
			name: "get", arity: -3, flags: admin | noScript | anyTime, run: configGet, since: "2.0.0",
			syntax: "pattern [pattern ...]", summary: "Give the settings whose names match.",
		},
		{
			name: "set", arity: -4, flags: admin | noScript | anyTime, run: configSet, since: "2.0.0",
			event: stringEvent("set"),
			tips:  tipAllNodes + tipAllSucceeded, secret: isSecretValue,
			syntax: "name value [name value ...]", summary: "Change settings, all or none, until the server stops.",
		},
		{
			name: "resetstat", arity: 2, flags: admin | noScript | anyTime, scope: survey, run: configResetStat, since: "2.0.0",
			summary: "Start the counters of INFO and STATS again from zero.",
		},
		{
			name: "rewrite", arity: 2, flags: admin | noScript | anyTime, run: configRewrite, since: "2.8.0",
			summary: "Always fails, as it does in a Redis that has no configuration file.",
		},
	},
}

// configGet repeats a name that is no pattern as it was spelled, as Redis does.
func configGet(c *Call, args [][]byte) error {
	values := c.engine.Settings()
	start, n := c.Out.Len(), 0
	for _, setting := range settings.Known() {
		name := []byte(setting.Name)
		i := slices.IndexFunc(args, func(pattern []byte) bool { return glob.MatchFold(pattern, name) })
		if i < 0 {
			continue
		}
		if bytes.EqualFold(args[i], name) {
			name = args[i]
		}
		c.textField(string(name), setting.Get(values))
		n++
	}
	c.Out.InsertMap(start, n)
	return nil
}

// isSecretValue also hides the value of an unknown name, which may be a misspelt
// secret's, and everything if the names and values do not pair up.
func isSecretValue(pairs [][]byte, i int) bool {
	setting := settings.Lookup(string(pairs[i&^1]))
	return len(pairs)%2 != 0 || i%2 == 1 && (setting == nil || setting.Secret)
}

func errConfigSet(name, reason string) error {
	return errorf("CONFIG SET failed (possibly related to argument '%s') - %s", name, reason)
}

// liveSettings finds the setting of each pair.
func liveSettings(pairs [][]byte) ([]*settings.Setting, error) {
	var found []*settings.Setting
	for pair := range slices.Chunk(pairs, 2) {
		name := string(pair[0])
		setting := settings.Lookup(name)
		switch {
		case setting == nil:
			return nil, errorf("Unknown option or number of arguments for CONFIG SET - '%s'", clip(pair[0], maxQuoted))
		case setting.Name == "dir" || setting.Name == "dbfilename":
			return nil, errConfigSet(name, "can't set protected config")
		case !setting.Live:
			return nil, errConfigSet(name, "can't set immutable config")
		case slices.Contains(found, setting):
			return nil, errConfigSet(name, "duplicate parameter")
		}
		found = append(found, setting)
	}
	return found, nil
}

func configSet(c *Call, args [][]byte) error {
	if len(args)%2 != 0 {
		return errSyntax
	}
	chosen, err := liveSettings(args)
	if err != nil {
		return err
	}
	for published := false; !published; {
		old := c.engine.Settings()
		values := *old
		for i, setting := range chosen {
			if bad, ok := errors.AsType[*settings.Error](setting.Set(&values, string(args[2*i+1]))); ok {
				return errConfigSet(setting.Name, bad.Reason)
			}
		}
		published = c.engine.settings.CompareAndSwap(old, &values)
	}
	c.outsideTx(c.engine.applySettings)
	c.Out.OK()
	return c.engine.adoptSettings(chosen)
}

func configRewrite(*Call, [][]byte) error {
	return replyError("ERR The server is running without a config file")
}
