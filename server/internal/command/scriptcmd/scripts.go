package scriptcmd

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const (
	runsScript = command.NoScript | command.Stale | command.SkipMonitor | command.NoMandatoryKeys

	scriptSyntax = " numkeys [key [key ...]] [arg [arg ...]]"
	tipEveryNode = "request_policy:all_nodes" + command.TipAllSucceeded
	tipKill      = command.TipEverywhere + " response_policy:one_succeeded"
)

var (
	scriptKeys         = []command.KeySpec{{Use: command.Modifies, At: 2, Counted: true}}
	readOnlyScriptKeys = []command.KeySpec{{Use: command.Reads, At: 2, Counted: true}}
)

// Family holds EVAL, FCALL, SCRIPT and FUNCTION.
var Family = command.Family{Title: "Scripts and functions", Group: "scripting", ACL: command.ACLScripting, Commands: []command.Command{
	{
		Name: "eval", Arity: -3, Since: "2.6.0", Run: engine.WithSession(eval),
		Flags: runsScript, Scope: command.WholeStore,
		Keys:   scriptKeys,
		Syntax: "script" + scriptSyntax, Summary: "Run a Lua script as one commit, with nothing else running.",
	},
	{
		Name: "evalsha", Arity: -3, Since: "2.6.0", Run: engine.WithSession(evalsha),
		Flags: runsScript, Scope: command.WholeStore,
		Keys:   scriptKeys,
		Syntax: "sha1" + scriptSyntax, Summary: "Run a cached script.",
	},
	{
		Name: "eval_ro", Arity: -3, Since: "7.0.0", Run: engine.WithSession(eval),
		Flags: runsScript | command.ReadOnly, Scope: command.WholeStore,
		Keys:   readOnlyScriptKeys,
		Syntax: "script" + scriptSyntax, Summary: "Run a Lua script that may not write.",
	},
	{
		Name: "evalsha_ro", Arity: -3, Since: "7.0.0", Run: engine.WithSession(evalsha),
		Flags: runsScript | command.ReadOnly, Scope: command.WholeStore,
		Keys:   readOnlyScriptKeys,
		Syntax: "sha1" + scriptSyntax, Summary: "Run a cached script that may not write.",
	},
	{
		Name: "fcall", Arity: -3, Since: "7.0.0", Run: engine.WithSession(fcall),
		Flags: runsScript, Scope: command.WholeStore,
		Keys:   scriptKeys,
		Syntax: "function" + scriptSyntax, Summary: "Run a library's function as one commit, with nothing else running.",
	},
	{
		Name: "fcall_ro", Arity: -3, Since: "7.0.0", Run: engine.WithSession(fcall),
		Flags: runsScript | command.ReadOnly, Scope: command.WholeStore,
		Keys:   readOnlyScriptKeys,
		Syntax: "function" + scriptSyntax, Summary: "Run a function that has the flag no-writes.",
	},
	scriptCommand,
	functionCommand,
}}

var scriptCommand = command.Command{Name: "script", Arity: -2, Since: "2.6.0", Summary: "Manage the cache of scripts.", Subcommands: []command.Command{
	{
		Name: "load", Arity: 3, Since: "2.6.0", Run: engine.WithSession(scriptLoad),
		Flags: command.NoScript | command.Stale, Scope: command.WholeStore,
		Tips:   tipEveryNode,
		Syntax: "script", Summary: "Compile and cache a script, and give its SHA-1.",
	},
	{
		Name: "exists", Arity: -3, Since: "2.6.0", Run: engine.WithSession(scriptExists),
		Flags: command.NoScript, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + " response_policy:agg_logical_and",
		Syntax: "sha1 [sha1 ...]", Summary: "Say which of these scripts are cached.",
	},
	{
		Name: "show", Arity: 3, Since: "8.0.0", Run: engine.WithSession(scriptShow),
		Flags: command.NoScript, Scope: command.WholeStore,
		Syntax: "sha1", Summary: "Give the text of a cached script, as Valkey does.",
	},
	{
		Name: "flush", Arity: -2, Since: "2.6.0", Run: engine.WithSession(scriptFlush),
		Flags: command.NoScript, Scope: command.WholeStore,
		Tips:   tipEveryNode,
		Syntax: "[ASYNC | SYNC]", Summary: "Empty the cache.",
	},
	{
		Name: "kill", Arity: 2, Since: "2.6.0", Run: engine.WithSession(killScript),
		Flags: command.NoScript | command.AllowBusy, Scope: command.ReadsStats,
		Tips:    tipKill,
		Summary: "Stop a script that is past busy-reply-threshold and has not written.",
	},
	{
		Name: "debug", Arity: 3, Since: "3.2.0", Run: scriptDebug,
		Flags:  command.NoScript,
		Syntax: "<YES | SYNC | NO>", Summary: "Accept only NO: there is no debugger.",
	},
}}

// splitKeys divides what follows a script's name, numkeys first. notNumber is
// the error if that is no integer.
func splitKeys(args [][]byte, notNumber error) (keys, rest [][]byte, err error) {
	switch n, ok := number.ParseInt(args[0]); {
	case !ok:
		return nil, nil, notNumber
	case n >= int64(len(args)):
		return nil, nil, command.Error("ERR Number of keys can't be greater than number of args")
	case n < 0:
		return nil, nil, command.Error("ERR Number of keys can't be negative")
	default:
		return args[1 : 1+n], args[1+n:], nil
	}
}

func eval(c *engine.Call, args [][]byte) error {
	keys, rest, err := splitKeys(args[1:], command.ErrNotInteger)
	if err != nil {
		return err
	}
	p, err := c.Engine.Scripting.Runtime.Compile(args[0], false)
	if err != nil {
		return err
	}
	return c.Scripts.RunProgram(p, keys, rest)
}

const errNoScript command.Error = "NOSCRIPT No matching script. Please use EVAL."

func evalsha(c *engine.Call, args [][]byte) error {
	const shaLength = 40
	if len(args[0]) != shaLength {
		return errNoScript
	}
	keys, rest, err := splitKeys(args[1:], command.ErrNotInteger)
	if err != nil {
		return err
	}
	p := c.Engine.Scripting.Runtime.Script(args[0])
	if p == nil {
		return errNoScript
	}
	return c.Scripts.RunProgram(p, keys, rest)
}

func fcall(c *engine.Call, args [][]byte) error {
	p := c.Engine.Scripting.Runtime.Function(c.Tx, args[0])
	if p == nil {
		return command.Error("ERR Function not found")
	}
	keys, rest, err := splitKeys(args[1:], command.Error("ERR Bad number of keys provided"))
	if err != nil {
		return err
	}
	return c.Scripts.RunProgram(p, keys, rest)
}

func scriptLoad(c *engine.Call, args [][]byte) error {
	p, err := c.Engine.Scripting.Runtime.Compile(args[0], true)
	if err != nil {
		return err
	}
	c.Out.BulkString(p.Name)
	return nil
}

func scriptExists(c *engine.Call, args [][]byte) error {
	c.Out.Array(len(args))
	for _, sha := range args {
		c.Out.Int(command.OneIf(c.Engine.Scripting.Runtime.Script(sha) != nil))
	}
	return nil
}

func scriptShow(c *engine.Call, args [][]byte) error {
	source, found := c.Engine.Scripting.Runtime.Source(args[0])
	if !found {
		return errNoScript
	}
	c.Out.BulkString(source)
	return nil
}

func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (command.IsWord(args[0], "sync") || command.IsWord(args[0], "async"))
}

func scriptFlush(c *engine.Call, args [][]byte) error {
	if !isFlushMode(args) {
		return command.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	c.Engine.Scripting.Runtime.FlushScripts()
	c.Out.OK()
	return nil
}

func scriptDebug(c *command.Call, args [][]byte) error {
	switch {
	case command.IsWord(args[0], "no"):
		c.Out.OK()
		return nil
	case command.IsWord(args[0], "yes"), command.IsWord(args[0], "sync"):
		return command.Error("ERR SCRIPT DEBUG is not supported: Yore has no Lua debugger")
	}
	return command.Error("ERR Use SCRIPT DEBUG YES/SYNC/NO")
}

// killScript is SCRIPT KILL and FUNCTION KILL.
func killScript(c *engine.Call, _ [][]byte) error {
	o, err := c.Scripts.BetweenScripts(func() error { return command.Error("NOTBUSY No scripts in execution right now.") })
	if o == nil {
		return err
	}
	if err := o.Kill(c.Cmd.Parent.Name == "function"); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}
