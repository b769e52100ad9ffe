package scriptcmd

import (
	"errors"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/script"
)

var functionCommand = command.Command{Name: "function", Arity: -2, Since: "7.0.0", Summary: "Manage libraries of functions.", Subcommands: []command.Command{
	{
		Name: "load", Arity: -3, Since: "7.0.0", Run: engine.WithSession(functionLoad),
		Flags: command.Write | command.DenyOOM | command.NoScript, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + command.TipAllSucceeded,
		Syntax: "[REPLACE] function-code", Summary: "Store a library, and give its name.",
	},
	{
		Name: "list", Arity: -2, Since: "7.0.0", Run: engine.WithSession(functionList),
		Flags: command.NoScript, Scope: command.WholeStore,
		Tips:   command.TipUnordered,
		Syntax: "[LIBRARYNAME library-name-pattern] [WITHCODE]", Summary: "Describe libraries and their functions.",
	},
	{
		Name: "delete", Arity: 3, Since: "7.0.0", Run: functionDelete,
		Flags: command.Write | command.NoScript, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + command.TipAllSucceeded,
		Syntax: "library-name", Summary: "Remove a library.",
	},
	{
		Name: "flush", Arity: -2, Since: "7.0.0", Run: engine.WithSession(functionFlush),
		Flags: command.Write | command.NoScript, Scope: command.WholeStore,
		Tips:   command.TipEverywhere + command.TipAllSucceeded,
		Syntax: "[ASYNC | SYNC]", Summary: "Remove every library.",
	},
	{
		Name: "dump", Arity: 2, Since: "7.0.0", Run: engine.WithSession(functionDump),
		Flags: command.NoScript, Scope: command.WholeStore,
		Summary: "Give every library, in Redis's format.",
	},
	{
		Name: "restore", Arity: -3, Since: "7.0.0", Run: engine.WithSession(functionRestore),
		Flags: command.Write | command.DenyOOM | command.NoScript, Scope: command.WholeStore,
		Tips:    command.TipEverywhere + command.TipAllSucceeded,
		Syntax:  "serialized-value [FLUSH | APPEND | REPLACE]",
		Summary: "Store the libraries of a FUNCTION DUMP, all or none.",
	},
	{
		Name: "kill", Arity: 2, Since: "7.0.0", Run: engine.WithSession(killScript),
		Flags: command.NoScript | command.AllowBusy, Scope: command.ReadsStats,
		Tips:    tipKill,
		Summary: "Stop a function that is past busy-reply-threshold and has not written.",
	},
	{
		Name: "stats", Arity: 2, Since: "7.0.0", Run: engine.WithSession(functionStats),
		Flags: command.NoScript | command.AllowBusy, Scope: command.ReadsStats,
		Tips:    command.TipVaries + " " + command.TipEverywhere + " response_policy:special",
		Summary: "Name the function that is running, and count the libraries.",
	},
}}

func functionLoad(c *engine.Call, args [][]byte) error {
	policy, last := script.Create, len(args)-1
	for _, arg := range args[:last] {
		if !command.IsWord(arg, "replace") {
			return command.Errorf("Unknown option given: %s", command.Truncate(arg, command.MaxQuoted))
		}
		policy = script.Replace
	}
	added, err := c.Engine.Scripting.Runtime.Load(c.Tx, string(args[last]), policy)
	if err != nil {
		return err
	}
	c.Out.BulkString(added.Name)
	return nil
}

func functionDelete(c *command.Call, args [][]byte) error {
	name := string(args[0])
	if _, ok := (*c.Tx.Libraries())[name]; !ok {
		return command.Error("ERR Library not found")
	}
	c.Tx.SetLibrary(name, "")
	c.Out.OK()
	return nil
}

func functionFlush(c *engine.Call, args [][]byte) error {
	if len(args) > 1 {
		return c.ErrSubcommandSyntax()
	}
	if !isFlushMode(args) {
		return command.Error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	}
	c.Out.OK()
	return c.Engine.Scripting.Runtime.Install(c.Tx, nil, script.Flush)
}

func functionDump(c *engine.Call, _ [][]byte) error {
	var sources []string
	for _, lib := range c.Engine.Scripting.Runtime.Libraries(c.Tx) {
		sources = append(sources, lib.Source)
	}
	c.Out.Bulk(rdb.DumpLibraries(sources))
	return nil
}

func functionRestore(c *engine.Call, args [][]byte) error {
	policy := script.Append
	switch {
	case len(args) > 2:
		return c.ErrSubcommandSyntax()
	case len(args) == 1 || command.IsWord(args[1], "append"):
	case command.IsWord(args[1], "replace"):
		policy = script.Replace
	case command.IsWord(args[1], "flush"):
		policy = script.Flush
	default:
		return command.Error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	sources, err := rdb.ReadLibraries(args[0])
	switch {
	case errors.Is(err, rdb.ErrFooter):
		return command.Error("ERR DUMP payload version or checksum are wrong")
	case errors.Is(err, rdb.ErrNotLibrary):
		return command.Error("ERR given type is not a function")
	case err != nil:
		return err
	}
	c.Out.OK()
	return c.Engine.Scripting.Runtime.Install(c.Tx, sources, policy)
}

func functionList(c *engine.Call, args [][]byte) error {
	var pattern []byte
	var withCode, filtered bool
	for i := 0; i < len(args); i++ {
		switch {
		case !withCode && command.IsWord(args[i], "withcode"):
			withCode = true
		case !filtered && command.IsWord(args[i], "libraryname"):
			if i++; i == len(args) {
				return command.Error("ERR library name argument was not given")
			}
			pattern, filtered = args[i], true
		default:
			return command.Errorf("Unknown argument %s", command.Truncate(args[i], command.MaxQuoted))
		}
	}
	libraries := slices.DeleteFunc(c.Engine.Scripting.Runtime.Libraries(c.Tx), func(lib *script.Library) bool {
		return filtered && !glob.MatchFold(pattern, []byte(lib.Name))
	})
	c.Out.Array(len(libraries))
	for _, lib := range libraries {
		c.Out.Map(3 + int(command.OneIf(withCode)))
		c.TextField("library_name", lib.Name)
		c.TextField("engine", "LUA")
		c.Out.BulkString("functions")
		c.Out.Array(len(lib.Functions))
		for _, f := range lib.Functions {
			describeFunction(c, f)
		}
		if withCode {
			c.TextField("library_code", lib.Source)
		}
	}
	return nil
}

func describeFunction(c *engine.Call, f *script.Program) {
	c.Out.Map(3)
	c.TextField("name", f.Name)
	c.Out.BulkString("description")
	if f.Description == nil {
		c.Out.Null()
	} else {
		c.Out.BulkString(*f.Description)
	}
	c.Out.BulkString("flags")
	names := command.BitNames(uint32(f.Flags), script.FlagNames)
	c.Out.Set(len(names))
	for _, name := range names {
		c.Out.Status(name)
	}
}

func functionStats(c *engine.Call, _ [][]byte) error {
	var libraries, functions int
	o, err := c.Scripts.BetweenScripts(func() error {
		libraries, functions = c.Scripts.CountLibraries()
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
	case !o.Function:
		return c.Engine.ErrBusy()
	default:
		libraries, functions = o.Libraries, o.Functions
		c.Out.Map(3)
		c.TextField("name", o.Name)
		c.Out.BulkString("command")
		c.Out.Array(len(o.Argv))
		for _, arg := range o.Argv {
			c.Out.Bulk(arg)
		}
		c.IntField("duration_ms", time.Since(o.Began).Milliseconds())
	}
	c.Out.BulkString("engines")
	c.Out.Map(1)
	c.Out.BulkString("LUA")
	c.Out.Map(2)
	c.IntField("libraries_count", int64(libraries))
	c.IntField("functions_count", int64(functions))
	return nil
}
