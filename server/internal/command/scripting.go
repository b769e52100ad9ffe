package command

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/script"
)

const (
	runsScript = noScript | stale | skipMonitor | noMandatoryKeys

	scriptSyntax = " numkeys [key [key ...]] [arg [arg ...]]"
	tipEveryNode = "request_policy:all_nodes" + tipAllSucceeded
	tipKill      = tipEverywhere + " response_policy:one_succeeded"
)

var (
	scriptKeys         = []keySpec{{use: modifies, at: 2, counted: true}}
	readOnlyScriptKeys = []keySpec{{use: reads, at: 2, counted: true}}
)

var scriptingFamily = family{title: "Scripts and functions", group: "scripting", acl: aclScripting, commands: []command{
	{
		name: "eval", arity: -3, flags: runsScript, keys: scriptKeys, scope: wholeStore, run: eval, since: "2.6.0",
		syntax: "script" + scriptSyntax, summary: "Run a Lua script as one commit, with nothing else running.",
	},
	{
		name: "evalsha", arity: -3, flags: runsScript, keys: scriptKeys, scope: wholeStore, run: evalsha, since: "2.6.0",
		syntax: "sha1" + scriptSyntax, summary: "Run a cached script.",
	},
	{
		name: "eval_ro", arity: -3, flags: runsScript | readOnly, keys: readOnlyScriptKeys, scope: wholeStore, run: eval, since: "7.0.0",
		syntax: "script" + scriptSyntax, summary: "Run a Lua script that may not write.",
	},
	{
		name: "evalsha_ro", arity: -3, flags: runsScript | readOnly, keys: readOnlyScriptKeys, scope: wholeStore, run: evalsha, since: "7.0.0",
		syntax: "sha1" + scriptSyntax, summary: "Run a cached script that may not write.",
	},
	{
		name: "fcall", arity: -3, flags: runsScript, keys: scriptKeys, scope: wholeStore, run: fcall, since: "7.0.0",
		syntax: "function" + scriptSyntax, summary: "Run a library's function as one commit, with nothing else running.",
	},
	{
		name: "fcall_ro", arity: -3, flags: runsScript | readOnly, keys: readOnlyScriptKeys, scope: wholeStore, run: fcall, since: "7.0.0",
		syntax: "function" + scriptSyntax, summary: "Run a function that has the flag no-writes.",
	},
	scriptCommand,
	functionCommand,
}}

var scriptCommand = command{name: "script", arity: -2, since: "2.6.0", summary: "Manage the cache of scripts.", subcommands: []command{
	{
		name: "load", arity: 3, flags: noScript | stale, scope: wholeStore, run: scriptLoad, since: "2.6.0", tips: tipEveryNode,
		syntax: "script", summary: "Compile and cache a script, and give its SHA-1.",
	},
	{
		name: "exists", arity: -3, flags: noScript, scope: wholeStore, run: scriptExists, since: "2.6.0",
		tips:   tipEverywhere + " response_policy:agg_logical_and",
		syntax: "sha1 [sha1 ...]", summary: "Say which of these scripts are cached.",
	},
	{
		name: "flush", arity: -2, flags: noScript, scope: wholeStore, run: scriptFlush, since: "2.6.0", tips: tipEveryNode,
		syntax: "[ASYNC | SYNC]", summary: "Empty the cache.",
	},
	{
		name: "kill", arity: 2, flags: noScript | allowBusy, scope: survey, run: killScript, since: "2.6.0", tips: tipKill,
		summary: "Stop a script that is past busy-reply-threshold and has not written.",
	},
	{
		name: "debug", arity: 3, flags: noScript, run: scriptDebug, since: "3.2.0",
		syntax: "<YES | SYNC | NO>", summary: "Accept only NO: there is no debugger.",
	},
}}

// splitKeys divides what follows a script's name, numkeys first. notNumber is
// the error if that is no integer.
func splitKeys(args [][]byte, notNumber error) (keys, rest [][]byte, err error) {
	switch n, ok := number.ParseInt(args[0]); {
	case !ok:
		return nil, nil, notNumber
	case n >= int64(len(args)):
		return nil, nil, replyError("ERR Number of keys can't be greater than number of args")
	case n < 0:
		return nil, nil, replyError("ERR Number of keys can't be negative")
	default:
		return args[1 : 1+n], args[1+n:], nil
	}
}

func eval(c *Call, args [][]byte) error {
	keys, rest, err := splitKeys(args[1:], errNotInteger)
	if err != nil {
		return err
	}
	p, err := c.engine.scripting.runtime.Compile(args[0], false)
	if err != nil {
		return err
	}
	return c.runProgram(p, keys, rest)
}

const errNoScript replyError = "NOSCRIPT No matching script. Please use EVAL."

func evalsha(c *Call, args [][]byte) error {
	const shaLength = 40
	if len(args[0]) != shaLength {
		return errNoScript
	}
	keys, rest, err := splitKeys(args[1:], errNotInteger)
	if err != nil {
		return err
	}
	p := c.engine.scripting.runtime.Script(args[0])
	if p == nil {
		return errNoScript
	}
	return c.runProgram(p, keys, rest)
}

func fcall(c *Call, args [][]byte) error {
	p := c.engine.scripting.runtime.Function(c.Tx, args[0])
	if p == nil {
		return replyError("ERR Function not found")
	}
	keys, rest, err := splitKeys(args[1:], replyError("ERR Bad number of keys provided"))
	if err != nil {
		return err
	}
	return c.runProgram(p, keys, rest)
}

func scriptLoad(c *Call, args [][]byte) error {
	p, err := c.engine.scripting.runtime.Compile(args[0], true)
	if err != nil {
		return err
	}
	c.Out.BulkString(p.Name)
	return nil
}

func scriptExists(c *Call, args [][]byte) error {
	c.Out.Array(len(args))
	for _, sha := range args {
		c.Out.Int(oneIf(c.engine.scripting.runtime.Script(sha) != nil))
	}
	return nil
}

func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (isWord(args[0], "sync") || isWord(args[0], "async"))
}

func scriptFlush(c *Call, args [][]byte) error {
	if !isFlushMode(args) {
		return replyError("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	c.engine.scripting.runtime.FlushScripts()
	c.Out.OK()
	return nil
}

func scriptDebug(c *Call, args [][]byte) error {
	switch {
	case isWord(args[0], "no"):
		c.Out.OK()
		return nil
	case isWord(args[0], "yes"), isWord(args[0], "sync"):
		return replyError("ERR SCRIPT DEBUG is not supported: Yore has no Lua debugger")
	}
	return replyError("ERR Use SCRIPT DEBUG YES/SYNC/NO")
}

// isFunction tells FCALL's programs from EVAL's.
func isFunction(p *script.Program) bool { return p.Library != nil }
