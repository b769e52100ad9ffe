package command

import (
	"cmp"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
)

var serverFamily = family{title: "Server", group: "server", commands: []command{
	{
		name: "info", arity: -1, flags: anyTime, acl: aclDangerous, scope: survey, run: info, since: "1.0.0",
		tips:   tipVaries + " " + tipEverywhere + " response_policy:special",
		syntax: "[section [section ...]]", summary: "Report the server's state and counters as text.",
	},
	{
		name: "stats", arity: 1, flags: anyTime, acl: aclDangerous, scope: survey, run: stats, tips: tipVaries,
		summary: "Report the main figures as a map.",
	},
	{
		name: "time", arity: 1, flags: anyTime | fast, run: serverTime, since: "2.6.0", tips: tipVaries,
		summary: "Give the store's clock, which never goes back, as Unix seconds and microseconds.",
	},
	{
		name: "save", arity: 1, flags: admin | noScript | noAsyncLoading | noMulti, run: save, since: "1.0.0",
		summary: "Write a snapshot for LOAD, and wait for it. Other clients go on.",
	},
	{
		name: "bgsave", arity: -1, flags: admin | noScript | noAsyncLoading, run: bgsave, since: "1.0.0",
		syntax: "[SCHEDULE]", summary: "Start a snapshot for LOAD.",
	},
	{
		name: "bgrewriteaof", arity: 1, flags: admin | noScript | noAsyncLoading, run: bgrewriteaof, since: "1.0.0",
		summary: "Start a snapshot that shortens the next start. LOAD does not return to it.",
	},
	{
		name: "lastsave", arity: 1, flags: anyTime | fast, acl: aclAdmin | aclDangerous, run: lastsave, since: "1.0.0", tips: tipVaries,
		summary: "Give the Unix time of the latest snapshot.",
	},
	{
		name: "load", arity: 1, flags: write | admin | noScript | noMulti, acl: aclKeyspace, scope: wholeStore, run: load,
		quiet:   true,
		summary: "Replace all data with that of the last SAVE or BGSAVE, as a new commit.",
	},
	{
		name: "shutdown", arity: -1, flags: admin | noScript | anyTime | noMulti | allowBusy, run: shutdown, since: "1.0.0",
		syntax:  "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
		summary: "Stop the server. NOSAVE skips the last snapshot, but the log is still synced.",
	},
	{
		name: "swapdb", arity: 3, flags: write | fast, acl: aclKeyspace | aclDangerous, scope: wholeStore, run: swapdb, since: "4.0.0",
		quiet:  true,
		syntax: "index1:integer index2:integer", summary: "Exchange the keys of two databases, in time that grows with their data.",
	},
	{
		name: "monitor", arity: 1, flags: admin | noScript | anyTime, run: monitor, since: "1.0.0",
		summary: "Show every command that the server runs, until RESET.",
	},
	slowlogCommand,
	latencyCommand,
	configCommand,
	commandCommand,
	{
		name: "help", arity: -1, flags: anyTime, acl: aclConnection, run: help,
		syntax: "[command]", summary: "List the commands, or explain one.",
	},
}}

func serverTime(c *Call, _ [][]byte) error {
	now := time.Unix(0, c.now())
	c.Out.Array(2)
	c.Out.Bulk(strconv.AppendInt(c.scratch[:0], now.Unix(), 10))
	c.Out.Bulk(strconv.AppendInt(c.scratch[:0], int64(now.Nanosecond()/1000), 10))
	return nil
}

func save(c *Call, _ [][]byte) error {
	c.Out.OK()
	return c.engine.db.Save()
}

func bgsave(c *Call, args [][]byte) error {
	if len(args) > 1 || len(args) == 1 && !isWord(args[0], "schedule") {
		return errSyntax
	}
	e := c.engine
	if c.Tx == nil {
		c.Out.Status("Background saving started")
		return e.db.SaveInBackground()
	}
	c.outsideTx(func() {
		if err := e.db.SaveInBackground(); err != nil && !errors.Is(err, storage.ErrSaving) {
			e.log.Error("cannot start the scheduled snapshot", "error", err)
		}
	})
	c.Out.Status("Background saving scheduled")
	return nil
}

func bgrewriteaof(c *Call, _ [][]byte) error {
	e := c.engine
	if c.Tx != nil {
		c.outsideTx(func() { _ = e.db.SnapshotInBackground() }) // it logs a failure and keeps it for INFO
		c.Out.Status("Background append only file rewriting scheduled")
		return nil
	}
	c.Out.Status("Background append only file rewriting started")
	err := e.db.SnapshotInBackground()
	if errors.Is(err, storage.ErrSaving) {
		return replyError("ERR Background append only file rewriting already in progress")
	}
	return err
}

func swapdb(c *Call, args [][]byte) error {
	for i, which := range [...]string{"first", "second"} {
		if _, err := parseIntIn(args[i], math.MinInt32, math.MaxInt32); err != nil {
			return errorf("invalid %s DB index", which)
		}
	}
	a, errA := parseDB(args[0])
	b, errB := parseDB(args[1])
	if err := cmp.Or(errA, errB); err != nil {
		return err
	}
	c.Out.OK()
	return c.Tx.Swap(a, b)
}

func lastsave(c *Call, _ [][]byte) error {
	c.Out.Int(c.engine.db.Stats().LastSnapshot / int64(time.Second))
	return nil
}

func load(c *Call, _ [][]byte) error {
	if err := c.requireAllKeys(); err != nil {
		return err
	}
	c.Out.OK()
	return c.engine.db.Load(c.Tx)
}

// parseShutdown accepts NOW, which has no effect: there is no replica to wait for.
func parseShutdown(args [][]byte) (how Shutdown, err error) {
	var save, now, abort bool
	for _, arg := range args {
		switch {
		case isWord(arg, "nosave"):
			how.NoSnapshot = true
		case isWord(arg, "save"):
			save = true
		case isWord(arg, "now"):
			now = true
		case isWord(arg, "force"):
			how.Force = true
		case isWord(arg, "abort"):
			abort = true
		default:
			return how, errSyntax
		}
	}
	switch {
	case save && how.NoSnapshot, abort && (save || now || how != Shutdown{}):
		err = errSyntax
	case abort:
		err = replyError("ERR No shutdown in progress.")
	}
	return how, err
}

// shutdown tries a snapshot while it can still refuse. If it goes ahead there is
// no reply: the connection closes when the server has stopped.
func shutdown(c *Call, args [][]byte) error {
	how, err := parseShutdown(args)
	if err != nil {
		return err
	}
	if !how.NoSnapshot {
		if err := c.outwaitScript(); err != nil {
			return err
		}
	}
	if e := c.engine; !how.NoSnapshot && !how.Force && !e.Settings().Ephemeral {
		if err := e.db.Snapshot(); err != nil {
			e.log.Error("not shutting down, because the snapshot failed; SHUTDOWN FORCE or NOSAVE goes ahead without it", "error", err)
			return replyError("ERR Errors trying to SHUTDOWN. Check logs.")
		}
	}
	return c.peer.Shutdown(how)
}
