package historycmd

import (
	"time"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const (
	defaultActivityCount = 20
	maxActivityBuckets   = 1000
)

func activity(c *engine.Call, args [][]byte) (err error) {
	req, err := parseActivity(c, args)
	if err != nil {
		return err
	}
	if !c.MayReadAllKeys() {
		req.Readable = c.Permissions.MayRead
	}
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	rows, err := c.Engine.DB.Activity(c.ClientContext(), c.Session.Profile.DB, req)
	if err != nil {
		return err
	}
	var libraries map[string][]string
	if req.By == history.ByClient && req.Readable == nil {
		libraries = c.Engine.LibrariesOfUnnamedClients()
	}
	c.Out.Array(len(rows))
	for i := range rows {
		if err := c.CheckReply(); err != nil {
			return err
		}
		writeActivityRow(c, &rows[i], libraries[rows[i].Name])
	}
	return nil
}

func parseActivity(c *engine.Call, args [][]byte) (req history.Activity, err error) {
	req.Count = defaultActivityCount
	req.From, req.To, err = parseWindow(c, args[0], args[1])
	for args = args[2:]; len(args) > 0 && err == nil; args = args[2:] {
		if len(args) < 2 {
			return req, command.ErrSyntax
		}
		switch name, arg := args[0], args[1]; {
		case command.IsWord(name, "by"):
			req.By, err = parseGrouping(arg)
		case command.IsWord(name, "buckets"):
			req.Buckets, err = parseBuckets(arg)
		case command.IsWord(name, "count"):
			req.Count, err = parseHistoryCount(arg)
		case !parseSelectorOption(&req.Selector, name, arg):
			err = command.ErrSyntax
		}
	}
	return req, err
}

func parseGrouping(arg []byte) (history.Grouping, error) {
	switch {
	case command.IsWord(arg, "client"):
		return history.ByClient, nil
	case command.IsWord(arg, "command"):
		return history.ByCommand, nil
	case command.IsWord(arg, "prefix"):
		return history.ByPrefix, nil
	}
	return 0, command.Error("ERR BY must be CLIENT, COMMAND or PREFIX")
}

func parseBuckets(arg []byte) (int, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < 1 || n > maxActivityBuckets {
		return 0, command.Errorf("BUCKETS must be between 1 and %d", maxActivityBuckets)
	}
	return int(n), nil
}

func writeActivityRow(c *engine.Call, row *history.ActivityRow, libraries []string) {
	c.Out.Map(5 + int(command.OneIf(len(row.Buckets) > 0)+command.OneIf(len(libraries) > 0)))
	c.TextField("name", row.Name)
	c.IntField("writes", row.Writes)
	c.IntField("deletes", row.Deletes)
	c.TextField("first", timespec.Format(row.First))
	c.TextField("last", timespec.Format(row.Last))
	if len(row.Buckets) > 0 {
		c.Out.BulkString("buckets")
		c.Out.Array(len(row.Buckets))
		for _, writes := range row.Buckets {
			c.Out.Int(writes)
		}
	}
	if len(libraries) > 0 {
		c.Out.BulkString("libraries")
		c.Out.Array(len(libraries))
		for _, name := range libraries {
			c.Out.BulkString(name)
		}
	}
}
