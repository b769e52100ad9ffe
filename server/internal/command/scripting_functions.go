package command

import (
	"errors"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/server/internal/script"
)

var functionCommand = command{name: "function", arity: -2, since: "7.0.0", summary: "Manage libraries of functions.", subcommands: []command{
	{
		name: "load", arity: -3, flags: write | denyOOM | noScript, scope: wholeStore, run: functionLoad, since: "7.0.0",
		tips:   tipEverywhere + tipAllSucceeded,
		syntax: "[REPLACE] function-code", summary: "Store a library, and give its name.",
	},
	{
		name: "list", arity: -2, flags: noScript, scope: wholeStore, run: functionList, since: "7.0.0", tips: tipUnordered,
		syntax: "[LIBRARYNAME library-name-pattern] [WITHCODE]", summary: "Describe libraries and their functions.",
	},
	{
		name: "delete", arity: 3, flags: write | noScript, scope: wholeStore, run: functionDelete, since: "7.0.0",
		tips:   tipEverywhere + tipAllSucceeded,
		syntax: "library-name", summary: "Remove a library.",
	},
	{
		name: "flush", arity: -2, flags: write | noScript, scope: wholeStore, run: functionFlush, since: "7.0.0",
		tips:   tipEverywhere + tipAllSucceeded,
		syntax: "[ASYNC | SYNC]", summary: "Remove every library.",
	},
	{
		name: "dump", arity: 2, flags: noScript, scope: wholeStore, run: functionDump, since: "7.0.0",
		summary: "Give every library, in Redis's format.",
	},
	{
		name: "restore", arity: -3, flags: write | denyOOM | noScript, scope: wholeStore, run: functionRestore, since: "7.0.0",
		tips:   tipEverywhere + tipAllSucceeded,
		syntax: "serialized-value [FLUSH | APPEND | REPLACE]", summary: "Store the libraries of a FUNCTION DUMP, all or none.",
	},
	{
		name: "kill", arity: 2, flags: noScript | allowBusy, scope: survey, run: killScript, since: "7.0.0", tips: tipKill,
		summary: "Stop a function that is past busy-reply-threshold and has not written.",
	},
	{
		name: "stats", arity: 2, flags: noScript | allowBusy, scope: survey, run: functionStats, since: "7.0.0",
		tips:    tipVaries + " " + tipEverywhere + " response_policy:special",
		summary: "Name the function that is running, and count the libraries.",
	},
}}

func functionLoad(c *Call, args [][]byte) error {
	policy, last := script.Create, len(args)-1
	for _, arg := range args[:last] {
		if !isWord(arg, "replace") {
			return errorf("Unknown option given: %s", clip(arg, maxQuoted))
		}
		policy = script.Replace
	}
	added, err := c.engine.scripting.runtime.Install(c.Tx, []string{string(args[last])}, policy)
	if err != nil {
		return err
	}
	c.Out.BulkString(added[0].Name)
	return nil
}

func functionDelete(c *Call, args [][]byte) error {
	name := string(args[0])
	if _, ok := (*c.Tx.Libraries())[name]; !ok {
		return replyError("ERR Library not found")
	}
	c.Tx.SetLibrary(name, "")
	c.Out.OK()
	return nil
}

func functionFlush(c *Call, args [][]byte) error {
	if len(args) > 1 {
		return c.errSubcommandSyntax()
	}
	if !isFlushMode(args) {
		return replyError("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	}
	c.Out.OK()
	_, err := c.engine.scripting.runtime.Install(c.Tx, nil, script.Flush)
	return err
}

func functionDump(c *Call, _ [][]byte) error {
	var sources []string
	for _, lib := range c.engine.scripting.runtime.Libraries(c.Tx) {
		sources = append(sources, lib.Source)
	}
	c.Out.Bulk(rdb.DumpLibraries(sources))
	return nil
}

func functionRestore(c *Call, args [][]byte) error {
	policy := script.Append
	switch {
	case len(args) > 2:
		return c.errSubcommandSyntax()
	case len(args) == 1 || isWord(args[1], "append"):
	case isWord(args[1], "replace"):
		policy = script.Replace
	case isWord(args[1], "flush"):
		policy = script.Flush
	default:
		return replyError("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	sources, err := rdb.ReadLibraries(args[0])
	switch {
	case errors.Is(err, rdb.ErrFooter):
		return replyError("ERR DUMP payload version or checksum are wrong")
	case errors.Is(err, rdb.ErrNotLibrary):
		return replyError("ERR given type is not a function")
	case err != nil:
		return err
	}
	c.Out.OK()
	_, err = c.engine.scripting.runtime.Install(c.Tx, sources, policy)
	return err
}

func functionList(c *Call, args [][]byte) error {
	var pattern []byte
	var withCode, filtered bool
	for i := 0; i < len(args); i++ {
		switch {
		case !withCode && isWord(args[i], "withcode"):
			withCode = true
		case !filtered && isWord(args[i], "libraryname"):
			if i++; i == len(args) {
				return replyError("ERR library name argument was not given")
			}
			pattern, filtered = args[i], true
		default:
			return errorf("Unknown argument %s", clip(args[i], maxQuoted))
		}
	}
	libraries := slices.DeleteFunc(c.engine.scripting.runtime.Libraries(c.Tx), func(lib *script.Library) bool {
		return filtered && !glob.MatchFold(pattern, []byte(lib.Name))
	})
	c.Out.Array(len(libraries))
	for _, lib := range libraries {
		c.Out.Map(3 + int(oneIf(withCode)))
		c.textField("library_name", lib.Name)
		c.textField("engine", "LUA")
		c.Out.BulkString("functions")
		c.Out.Array(len(lib.Functions))
		for _, f := range lib.Functions {
			c.describeFunction(f)
		}
		if withCode {
			c.textField("library_code", lib.Source)
		}
	}
	return nil
}

func (c *Call) describeFunction(f *script.Program) {
	c.Out.Map(3)
	c.textField("name", f.Name)
	c.Out.BulkString("description")
	if f.Description == nil {
		c.Out.Null()
	} else {
		c.Out.BulkString(*f.Description)
	}
	c.Out.BulkString("flags")
	names := namesOf(uint32(f.Flags), script.FlagNames)
	c.Out.Set(len(names))
	for _, name := range names {
		c.Out.Status(name)
	}
}

// countLibraries needs the whole store.
func (c *Call) countLibraries() (libraries, functions int) {
	for _, lib := range c.engine.scripting.runtime.Libraries(c.Tx) {
		libraries, functions = libraries+1, functions+len(lib.Functions)
	}
	return libraries, functions
}

func functionStats(c *Call, _ [][]byte) error {
	var libraries, functions int
	o, err := c.betweenScripts(func() error {
		libraries, functions = c.countLibraries()
		return nil
	})
	if err != nil {
		return err
	}
	c.Out.Map(2)
	c.Out.BulkString("running_script")
	switch {
	case o == nil:
		c.Out.Null()
	case !o.function:
		return c.engine.errBusy()
	default:
		libraries, functions = o.libraries, o.functions
		c.Out.Map(3)
		c.textField("name", o.name)
		c.Out.BulkString("command")
		c.Out.Array(len(o.argv))
		for _, arg := range o.argv {
			c.Out.Bulk(arg)
		}
		c.intField("duration_ms", time.Since(o.began).Milliseconds())
	}
	c.Out.BulkString("engines")
	c.Out.Map(1)
	c.Out.BulkString("LUA")
	c.Out.Map(2)
	c.intField("libraries_count", int64(libraries))
	c.intField("functions_count", int64(functions))
	return nil
}
