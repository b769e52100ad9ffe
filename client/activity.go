package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"
)

// The rows that ACTIVITY gives by default, and at most.
const (
	defaultActivityRows = 20
	maxActivityRows     = 10000
)

// ActivityOptions adjust [Client.Activity]. A filter that is empty selects every write.
type ActivityOptions struct {
	By      string // "client", which is the default, "command" or "prefix"
	Buckets int    // also count the writes in this many equal parts of the window
	Count   int    // the most rows; 0 for 20

	Client  string // a pattern for the writer, as in "default@deploy-*"
	Command string // the name of a command
	Match   string // a pattern as KEYS takes

	AllDatabases bool // add up all databases, and not only the client's own
}

// An ActivityRow counts the writes of one client, command or prefix.
type ActivityRow struct {
	Name    string
	Writes  int64 // changes of keys, with the deletes
	Deletes int64
	// First and Last are the times of writes. A window starts after its first time, so one that
	// is to hold all these writes must start before First.
	First, Last time.Time
	Buckets     []int64
	Libraries   []string // that a client has named with CLIENT SETINFO, if the server knows them
}

// Activity says who wrote what after from and up to to, busiest first. Here and in [Client.Diff]
// and [Client.Undo], a zero to is [Client.Now].
//
// It adds up the rows of all shards and databases before it chooses the busiest. That is exact
// unless one of them has over 10,000 rows, of which its quietest are then left out.
func (c *Client) Activity(ctx context.Context, from, to time.Time, o ActivityOptions) ([]ActivityRow, error) {
	w, err := c.window(ctx, from, to)
	if err != nil {
		return nil, err
	}
	dbs, err := c.databases(ctx, o.AllDatabases)
	if err != nil {
		return nil, err
	}
	wanted := cmp.Or(o.Count, defaultActivityRows)
	asked := wanted
	if wanted > 0 && (len(dbs.numbers) > 1 || c.cluster != nil) {
		asked = max(wanted, maxActivityRows) // the busiest of all may be among the busiest of none
	}
	args := withIf(w.command("activity", o.Client, o.Command, o.Match), o.By != "", "by", o.By)
	args = append(withIf(args, o.Buckets != 0, "buckets", o.Buckets), "count", asked)

	sums := make(map[string]ActivityRow)
	for db := range dbs.each {
		answers, err := askShards(ctx, db, func(s shard) ([]ActivityRow, error) { return s.activity(ctx, args) })
		if err != nil {
			return nil, err
		}
		for _, row := range slices.Concat(answers...) {
			sums[row.Name] = row.plus(sums[row.Name])
		}
	}
	rows := slices.SortedFunc(maps.Values(sums), func(a, b ActivityRow) int {
		return cmp.Or(cmp.Compare(b.Writes, a.Writes), cmp.Compare(a.Name, b.Name))
	})
	return rows[:min(len(rows), max(wanted, 0))], nil
}

func (c *Client) activity(ctx context.Context, args []any) ([]ActivityRow, error) {
	reply, err := c.read(ctx, args...).Result()
	if err != nil {
		return nil, err
	}
	var d decoder
	rows := list(&d, reply, d.activityRow)
	return rows, d.err
}

// plus adds a row of the same name, or the zero row. It reuses r's buckets.
func (r ActivityRow) plus(other ActivityRow) ActivityRow {
	if other.Writes == 0 {
		return r
	}
	r.Writes += other.Writes
	r.Deletes += other.Deletes
	if other.First.Before(r.First) {
		r.First = other.First
	}
	if other.Last.After(r.Last) {
		r.Last = other.Last
	}
	for i := range min(len(r.Buckets), len(other.Buckets)) {
		r.Buckets[i] += other.Buckets[i]
	}
	r.Libraries = slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.Libraries, other.Libraries))))
	return r
}

func (d *decoder) activityRow(reply any) (r ActivityRow) {
	d.fields(reply, func(name string, value any) {
		switch name {
		case "name":
			r.Name = d.text(value)
		case "writes":
			r.Writes = d.integer(value)
		case "deletes":
			r.Deletes = d.integer(value)
		case "first":
			r.First = d.time(value)
		case "last":
			r.Last = d.time(value)
		case "buckets":
			r.Buckets = list(d, value, d.integer)
		case "libraries":
			r.Libraries = list(d, value, d.text)
		}
	})
	return r
}
