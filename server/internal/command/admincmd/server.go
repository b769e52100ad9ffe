package admincmd

import (
	"cmp"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// ServerFamily holds INFO, CONFIG, SAVE and the other commands about the server.
var ServerFamily = command.Family{Title: "Server", Group: "server", Commands: []command.Command{
	{
		Name: "info", Arity: -1, Since: "1.0.0", Run: engine.WithSession(info),
		Flags: command.AnyTime, ACL: command.ACLDangerous, Scope: command.ReadsStats,
		Tips:   command.TipVaries + " " + command.TipEverywhere + " response_policy:special",
		Syntax: "[section [section ...]]", Summary: "Report the server's state and counters as text.",
	},
	{
		Name: "stats", Arity: 1, Run: engine.WithSession(statsCommand),
		Flags: command.AnyTime, ACL: command.ACLDangerous, Scope: command.ReadsStats,
		Tips:    command.TipVaries,
		Summary: "Report the main figures as a map.",
	},
	{
		Name: "time", Arity: 1, Since: "2.6.0", Run: engine.WithSession(serverTime),
		Flags:   command.AnyTime | command.Fast,
		Tips:    command.TipVaries,
		Summary: "Give the store's clock, which never goes back, as Unix seconds and microseconds.",
	},
	{
		Name: "save", Arity: 1, Since: "1.0.0", Run: engine.WithSession(save),
		Flags:   command.Admin | command.NoScript | command.NoAsyncLoading | command.NoMulti,
		Summary: "Write a snapshot for LOAD, and wait for it. Other clients go on.",
	},
	{
		Name: "bgsave", Arity: -1, Since: "1.0.0", Run: engine.WithSession(bgsave),
		Flags:  command.Admin | command.NoScript | command.NoAsyncLoading,
		Syntax: "[SCHEDULE]", Summary: "Start a snapshot for LOAD.",
	},
	{
		Name: "bgrewriteaof", Arity: 1, Since: "1.0.0", Run: engine.WithSession(bgrewriteaof),
		Flags:   command.Admin | command.NoScript | command.NoAsyncLoading,
		Summary: "Start a snapshot that shortens the next start. LOAD does not return to it.",
	},
	{
		Name: "lastsave", Arity: 1, Since: "1.0.0", Run: engine.WithSession(lastsave),
		Flags: command.AnyTime | command.Fast, ACL: command.ACLAdmin | command.ACLDangerous,
		Tips:    command.TipVaries,
		Summary: "Give the Unix time of the latest snapshot.",
	},
	{
		Name: "load", Arity: 1, Run: engine.WithSession(load),
		Flags: command.Write | command.Admin | command.NoScript | command.NoMulti, ACL: command.ACLKeyspace,
		Scope:    command.WholeStore,
		NoEvents: true,
		Summary:  "Replace all data with that of the last SAVE or BGSAVE, as a new commit.",
	},
	{
		Name: "shutdown", Arity: -1, Since: "1.0.0", Run: engine.WithSession(shutdown),
		Flags:   command.Admin | command.NoScript | command.AnyTime | command.NoMulti | command.AllowBusy,
		Syntax:  "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
		Summary: "Stop the server. NOSAVE skips the last snapshot, but the log is still synced.",
	},
	{
		Name: "swapdb", Arity: 3, Since: "4.0.0", Run: swapdb,
		Flags: command.Write | command.Fast, ACL: command.ACLKeyspace | command.ACLDangerous, Scope: command.WholeStore,
		NoEvents: true,
		Syntax:   "index1:integer index2:integer",
		Summary:  "Exchange the keys of two databases, in time that grows with their data.",
	},
	{
		Name: "monitor", Arity: 1, Since: "1.0.0", Run: engine.WithSession(monitor),
		Flags:   command.Admin | command.NoScript | command.AnyTime,
		Summary: "Show every command that the server runs, until RESET.",
	},
	slowlogCommand,
	latencyCommand,
	configCommand,
	commandCommand,
	{
		Name: "help", Arity: -1, Run: engine.WithSession(help),
		Flags: command.AnyTime, ACL: command.ACLConnection,
		Syntax: "[command]", Summary: "List the commands, or explain one.",
	},
}}

func serverTime(c *engine.Call, _ [][]byte) error {
	now := time.Unix(0, c.Now())
	c.Out.Array(2)
	c.Out.Bulk(strconv.AppendInt(c.Scratch(), now.Unix(), 10))
	c.Out.Bulk(strconv.AppendInt(c.Scratch(), int64(now.Nanosecond()/1000), 10))
	return nil
}

func save(c *engine.Call, _ [][]byte) error {
	c.Out.OK()
	return c.Engine.DB.Save()
}

func bgsave(c *engine.Call, args [][]byte) error {
	if len(args) > 1 || len(args) == 1 && !command.IsWord(args[0], "schedule") {
		return command.ErrSyntax
	}
	e := c.Engine
	if c.Tx == nil {
		c.Out.Status("Background saving started")
		return e.DB.SaveInBackground()
	}
	c.OutsideTx(func() {
		if err := e.DB.SaveInBackground(); err != nil && !errors.Is(err, storage.ErrSaving) {
			e.Log.Error("cannot start the scheduled snapshot", "error", err)
		}
	})
	c.Out.Status("Background saving scheduled")
	return nil
}

func bgrewriteaof(c *engine.Call, _ [][]byte) error {
	e := c.Engine
	if c.Tx != nil {
		c.OutsideTx(func() { _ = e.DB.SnapshotInBackground() }) // it logs a failure and keeps it for INFO
		c.Out.Status("Background append only file rewriting scheduled")
		return nil
	}
	c.Out.Status("Background append only file rewriting started")
	err := e.DB.SnapshotInBackground()
	if errors.Is(err, storage.ErrSaving) {
		return command.Error("ERR Background append only file rewriting already in progress")
	}
	return err
}

func swapdb(c *command.Call, args [][]byte) error {
	for i, which := range [...]string{"first", "second"} {
		if _, err := command.ParseIntIn(args[i], math.MinInt32, math.MaxInt32); err != nil {
			return command.Errorf("invalid %s DB index", which)
		}
	}
	a, errA := command.ParseDB(c.Caller, args[0])
	b, errB := command.ParseDB(c.Caller, args[1])
	if err := cmp.Or(errA, errB); err != nil {
		return err
	}
	c.Out.OK()
	return c.Tx.Swap(a, b)
}

func lastsave(c *engine.Call, _ [][]byte) error {
	c.Out.Int(c.Engine.DB.Stats().LastSnapshot / int64(time.Second))
	return nil
}

func load(c *engine.Call, _ [][]byte) error {
	if err := c.Permissions.RequireAllKeys(); err != nil {
		return err
	}
	c.Out.OK()
	return c.Engine.DB.Load(c.Tx)
}

// parseShutdown accepts NOW, which has no effect: replicas always get a few seconds to take the last writes.
func parseShutdown(args [][]byte, savesNothing bool) (how engine.Shutdown, err error) {
	var save, now, abort bool
	for _, arg := range args {
		switch {
		case command.IsWord(arg, "nosave"):
			how.NoSnapshot = true
		case command.IsWord(arg, "save"):
			save = true
		case command.IsWord(arg, "now"):
			now = true
		case command.IsWord(arg, "force"):
			how.Force = true
		case command.IsWord(arg, "abort"):
			abort = true
		default:
			return how, command.ErrSyntax
		}
	}
	switch {
	case save && how.NoSnapshot, abort && (save || now || how != engine.Shutdown{}):
		err = command.ErrSyntax
	case abort:
		err = command.Error("ERR No shutdown in progress.")
	case savesNothing && !save:
		how.NoSnapshot = true
	}
	return how, err
}

// shutdown tries a snapshot while it can still refuse. If it goes ahead there is
// no reply: the connection closes when the server has stopped.
func shutdown(c *engine.Call, args [][]byte) error {
	how, err := parseShutdown(args, c.Engine.Settings().SavesNothing())
	if err != nil {
		return err
	}
	if !how.NoSnapshot {
		if err := c.Scripts.WaitForScript(); err != nil {
			return err
		}
	}
	if e := c.Engine; !how.NoSnapshot && !how.Force && !e.Settings().Ephemeral && !e.Loading() {
		if err := e.DB.Snapshot(); err != nil {
			e.Log.Error("not shutting down, because the snapshot failed; SHUTDOWN FORCE or NOSAVE goes ahead without it", "error", err)
			return command.Error("ERR Errors trying to SHUTDOWN. Check logs.")
		}
	}
	return c.Session.Peer.Shutdown(how)
}

func monitor(c *engine.Call, _ [][]byte) error {
	if c.Tx != nil {
		return command.Error("ERR MONITOR isn't allowed for DENY BLOCKING client")
	}
	if !c.Session.Connected() {
		return command.Error("ERR MONITOR needs a connection")
	}
	c.Session.Monitor.SetMonitoring(true)
	c.Out.OK()
	return nil
}
