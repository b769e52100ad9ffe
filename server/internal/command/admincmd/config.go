package admincmd

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

var configCommand = command.Command{
	Name: "config", Arity: -2, Since: "2.0.0", Summary: "Read and change settings.",
	Subcommands: []command.Command{
		{
			Name: "get", Arity: -3, Since: "2.0.0", Run: engine.WithSession(configGet),
			Flags:  command.Admin | command.NoScript | command.AnyTime,
			Syntax: "pattern [pattern ...]", Summary: "Give the settings whose names match.",
		},
		{
			Name: "set", Arity: -4, Since: "2.0.0", Run: engine.WithSession(configSet),
			Flags: command.Admin | command.NoScript | command.AnyTime, Secret: isSecretValue,
			Event:  command.StringEvent("set"),
			Tips:   command.TipAllNodes + command.TipAllSucceeded,
			Syntax: "name value [name value ...]", Summary: "Change settings, all or none, until the server stops.",
		},
		{
			Name: "resetstat", Arity: 2, Since: "2.0.0", Run: engine.WithSession(configResetStat),
			Flags: command.Admin | command.NoScript | command.AnyTime, Scope: command.ReadsStats,
			Summary: "Start the counters of INFO and STATS again from zero.",
		},
		{
			Name: "rewrite", Arity: 2, Since: "2.8.0", Run: engine.WithSession(configRewrite),
			Flags:   command.Admin | command.NoScript | command.AnyTime,
			Summary: "Always fails, as it does in a Redis that has no configuration file.",
		},
	},
}

// configGet answers with a name as the client spelled it, unless that was a pattern. Redis
// does the same.
func configGet(c *engine.Call, args [][]byte) error {
	values := c.Engine.Settings()
	start, n := c.Out.Len(), 0
	for _, setting := range settings.Known() {
		name := []byte(setting.Name)
		i := slices.IndexFunc(args, func(pattern []byte) bool { return glob.MatchFold(pattern, name) })
		if i < 0 || setting.Unlisted {
			continue
		}
		if bytes.EqualFold(args[i], name) {
			name = args[i]
		}
		c.TextField(string(name), setting.Get(values))
		n++
	}
	c.Out.InsertMap(start, n)
	return nil
}

// isSecretValue reports whether an argument of CONFIG SET must be hidden. Besides secret
// settings, it hides the value of an unknown name, which may be a misspelt secret's, and every
// argument if the names and values do not pair up.
func isSecretValue(pairs [][]byte, i int) bool {
	setting := settings.Lookup(string(pairs[i&^1]))
	return len(pairs)%2 != 0 || i%2 == 1 && (setting == nil || setting.Secret)
}

func errConfigSet(name, reason string) error {
	return command.Errorf("CONFIG SET failed (possibly related to argument '%s') - %s", name, reason)
}

// liveSettings finds the setting of each pair.
func liveSettings(pairs [][]byte) ([]*settings.Setting, error) {
	var found []*settings.Setting
	for pair := range slices.Chunk(pairs, 2) {
		name := string(pair[0])
		setting := settings.Lookup(name)
		switch {
		case setting == nil || setting.Unlisted:
			return nil, command.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", command.Truncate(pair[0], command.MaxQuoted))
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

var storageFormat = settings.Lookup("storage-format")

func configSet(c *engine.Call, args [][]byte) error {
	if len(args)%2 != 0 {
		return command.ErrSyntax
	}
	chosen, err := liveSettings(args)
	if err != nil {
		return err
	}
	for published := false; !published; {
		old := c.Engine.Settings()
		values := *old
		for i, setting := range chosen {
			if bad, ok := errors.AsType[*settings.Error](setting.Set(&values, string(args[2*i+1]))); ok {
				return errConfigSet(setting.Name, bad.Reason)
			}
		}
		if inUse := c.Engine.DB.Store().Format(); values.StorageFormat < inUse && slices.Contains(chosen, storageFormat) {
			return errConfigSet(storageFormat.Name, fmt.Sprintf("the data folder already has format %d, and cannot go back", inUse))
		}
		if fit := engine.ClientsThatFit(); values.MaxClients > max(fit, old.MaxClients) {
			return errConfigSet("maxclients", fmt.Sprintf("the limit on open files leaves room for only %d clients", fit))
		}
		published = c.Engine.SwapSettings(old, &values)
	}
	c.OutsideTx(c.Engine.ApplySettings)
	c.Out.OK()
	return c.Engine.ApplyUserSettings(chosen)
}

func configRewrite(c *engine.Call, _ [][]byte) error {
	if c.Engine.Settings().Process.ConfigFile != "" {
		return command.Error("ERR Rewriting config file: Yore never writes it, so make the change in the file too")
	}
	return command.Error("ERR The server is running without a config file")
}

func configResetStat(c *engine.Call, _ [][]byte) error {
	c.ResetStats()
	c.Out.OK()
	return nil
}
