package soak

import (
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// An undoer has two sets of keys. Both get good writes, and one also gets bad writes, which it takes
// back later. The two sets must then be equal.
type undoer struct {
	name string
	// late has it wait until the bad writes have left the disk, and are only in the backup.
	late     bool
	from, to string // around the bad writes; "" if there are none to take back
}

// In these, @ stands for a set of keys.
var (
	undoStart = []string{
		"DEL @:stock @:product @:queue @:tags @:scores @:motto @:new", "SET @:stock 100", "HSET @:product price $n sold 0 color $word",
		"RPUSH @:queue a b c", "SADD @:tags a b c", "ZADD @:scores 1 a 2 b", "SET @:motto $word",
	}
	badWrites = []string{
		"DECRBY @:stock $n", "HSET @:product price 0", "HDEL @:product color", "LPOP @:queue", "SREM @:tags b", "SADD @:tags bad",
		"ZINCRBY @:scores $n a", "DEL @:motto", "SET @:new $text",
	}
	goodWrites = []string{"INCRBY @:stock $n", "HINCRBY @:product sold 1", "RPUSH @:queue $word", "SADD @:tags $word", "ZINCRBY @:scores $n a"}
	undoReads  = []string{
		"GET @:stock", "HMGET @:product price sold color", "LRANGE @:queue 0 -1", "SORT_RO @:tags ALPHA", "ZRANGE @:scores 0 -1 WITHSCORES",
		"GET @:motto", "EXISTS @:new",
	}
)

// on returns commands for one set of keys.
func (u *undoer) on(set string, commands []string) (filled []string) {
	for _, command := range commands {
		filled = append(filled, strings.ReplaceAll(command, "@", u.name+":"+set))
	}
	return filled
}

// write sends the same commands to some sets of keys, as one commit by a client of that name.
func (u *undoer) write(c *client, name string, templates []string, sets ...string) {
	filled := strings.Split(fill(c.random, strings.Join(templates, "\n")), "\n")
	batch := []string{"CLIENT SETNAME " + name, "MULTI"}
	for _, set := range sets {
		batch = append(batch, u.on(set, filled)...)
	}
	c.do(append(batch, "EXEC")...)
}

func (u *undoer) round(c *client) {
	if u.to == "" {
		u.write(c, "shop", undoStart, "damaged", "spared")
		u.from = c.do("NOW").Text
		u.write(c, "deploy", badWrites, "damaged")
		u.write(c, "shop", goodWrites, "damaged", "spared")
		u.to = c.do("NOW").Text
	}
	u.write(c, "shop", goodWrites, "damaged", "spared")
	if u.late && u.to >= c.info("history", "history_local_horizon") {
		return
	}
	// If a kill leaves this unanswered, the next round sends it again, which must change nothing more.
	undo := fmt.Sprintf("UNDO %s %s CLIENT *@deploy MATCH %s:*", u.from, u.to, u.name)
	switch reply := c.try(undo)[0]; {
	case strings.HasPrefix(reply.Text, "OOM"): // a server at its memory limit may refuse
		return
	case c.tooOld(reply, u.from):
	case reply.IsError() || reply.Field("conflicts").Int != 0:
		c.fatalf("%s: %v", undo, reply)
	default:
		got, want := c.try(u.on("damaged", undoReads)...), c.try(u.on("spared", undoReads)...)
		if slices.ContainsFunc(want, wiretest.Reply.IsError) || fmt.Sprint(got) != fmt.Sprint(want) {
			c.fatalf("%s: %v, and left %v in place of %v", undo, reply, got, want)
		}
		c.count(u.name, 1)
	}
	u.to = ""
}
