package clustercmd

import (
	"cmp"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/downstream"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

// This file has the commands of a single server that replicas follow.

const syncFlags = command.Admin | command.NoScript | command.NoMulti | command.NoAsyncLoading

var primaryCommands = []command.Command{
	{
		Name: "psync", Arity: -3, Since: "2.8.0", Run: engine.WithSession(psync),
		Flags:  syncFlags,
		Syntax: "replicationid offset:integer [FAILOVER]", Summary: "Become a replica: get all the data, or what was missed, and then every write.",
	},
	{
		Name: "sync", Arity: 1, Since: "1.0.0", Run: engine.WithSession(legacySync),
		Flags:   syncFlags,
		Summary: "Get all the data as an RDB file, and then every write.",
	},
	{
		Name: "replconf", Arity: -1, Since: "3.0.0", Run: engine.WithSession(replConf),
		Flags:  command.Admin | command.NoScript | command.AnyTime | command.AllowBusy,
		Syntax: "[option value [option value ...]]", Summary: "Describe a replica, before its PSYNC.",
	},
	{
		Name: "failover", Arity: -1, Since: "6.2.0", Run: engine.WithSession(failover),
		Flags:   command.Admin | command.NoScript | command.Stale,
		Syntax:  "[TO host port:integer [FORCE]] [ABORT] [TIMEOUT milliseconds:integer]",
		Summary: "Hand over to a replica with no write lost, and follow it. In a cluster, use CLUSTER FAILOVER.",
	},
}

func psync(c *engine.Call, args [][]byte) error {
	offset, err := command.ParseInt(args[1])
	if err == nil {
		err = checkSync(c)
	}
	if err != nil {
		return err
	}
	var r downstream.Request
	if id := strings.ToLower(string(args[0])); id != "?" {
		r.From = downstream.Position{ID: id, Offset: max(offset, 0) - 1} // it names the first byte that it lacks
	}
	if len(args) > 2 && command.IsWord(args[2], "failover") {
		if err := takeOver(c, r.From); err != nil {
			return err
		}
	}
	return serve(c, r)
}

func legacySync(c *engine.Call, _ [][]byte) error {
	if err := checkSync(c); err != nil {
		return err
	}
	return serve(c, downstream.Request{Legacy: true})
}

func checkSync(c *engine.Call) error {
	switch {
	case c.Engine.Cluster != nil:
		return command.Error("ERR A node of a Yore cluster serves no Redis replicas. To copy its data, use yore export.")
	case !c.Session.CanServeReplica():
		return command.Error("ERR A replica needs a connection of its own")
	case c.Engine.Primary.FailingOver():
		return command.Error("NOMASTERLINK Can't SYNC while failing over")
	}
	return nil
}

// takeOver promotes this server, as its primary asks.
func takeOver(c *engine.Call, from downstream.Position) error {
	switch link := c.Engine.Link(); {
	case link == nil:
		return command.Error("ERR PSYNC FAILOVER can't be sent to a master.")
	case from.ID == "" || !strings.EqualFold(link.ID, from.ID):
		return command.Error("ERR PSYNC FAILOVER replid must match my replid.")
	}
	if err := c.Engine.Upstream.Promote(); err != nil {
		return command.Errorf("%v", err)
	}
	return nil
}

func serve(c *engine.Call, r downstream.Request) error {
	if link := c.Engine.Link(); link != nil && link.State != stats.LinkUp {
		return command.Error("NOMASTERLINK Can't SYNC while not connected with my master")
	}
	r.Handshake = c.Session.Handshake
	from, _, _ := net.SplitHostPort(c.Session.Origin.Addr)
	r.Host = cmp.Or(r.Host, from)
	c.Session.ServeReplica(r)
	return nil
}

func replConf(c *engine.Call, args [][]byte) error {
	if len(args)%2 != 0 {
		return command.ErrSyntax
	}
	for ; len(args) > 0; args = args[2:] {
		if command.IsWord(args[0], "ack") || command.IsWord(args[0], "getack") {
			if c.Tx == nil && c.Session.Connected() {
				return nil // these belong on a replica's link, and are never answered
			}
			continue
		}
		if err := setReplicaOption(&c.Session.Handshake, args[0], args[1]); err != nil {
			return err
		}
	}
	c.Out.OK()
	return nil
}

func setReplicaOption(h *downstream.Handshake, name, value []byte) error {
	switch strings.ToLower(string(command.Truncate(name, command.MaxQuoted))) {
	case "listening-port":
		port, err := command.ParseIntIn(value, 0, math.MaxUint16)
		if err != nil {
			return err
		}
		h.Port = int(port)
	case "ip-address":
		if !isHost(string(value)) {
			return command.Error("ERR REPLCONF ip-address must be an IP address or a host name of less than 256 bytes")
		}
		h.Host = string(value)
	case "capa":
		h.AdoptsID = h.AdoptsID || command.IsWord(value, "psync2")
	case "rdb-only":
		only, err := command.ParseIntIn(value, 0, 1)
		if err != nil {
			return err
		}
		h.CopyOnly = only == 1
	case "rdb-filter-only":
		h.NoKeys, h.NoLibraries = true, true
		for word := range strings.FieldsSeq(string(value)) {
			if !strings.EqualFold(word, "functions") {
				return command.Errorf("Unsupported rdb-filter-only option: %s", command.Truncate([]byte(word), command.MaxQuoted))
			}
			h.NoLibraries = false
		}
	default:
		return command.Errorf("Unrecognized REPLCONF option: %s", command.Truncate(name, command.MaxQuoted))
	}
	return nil
}

// isHost keeps out what would break the lines of INFO.
func isHost(text string) bool {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return true
	}
	return len(text) < 256 && strings.Trim(strings.ToLower(text), "abcdefghijklmnopqrstuvwxyz0123456789.-_") == ""
}

func failover(c *engine.Call, args [][]byte) error {
	if c.Engine.Cluster != nil {
		return command.Error("ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")
	}
	if len(args) == 1 && command.IsWord(args[0], "abort") {
		if !c.Engine.Primary.FailingOver() {
			return command.Error("ERR No failover in progress.")
		}
		c.OutsideTx(c.Engine.Primary.AbortFailover)
		c.Out.OK()
		return nil
	}
	h, err := parseHandover(args)
	switch {
	case err != nil:
		return err
	case c.Engine.IsReplica() && !c.Engine.Primary.FailingOver():
		return command.Error("ERR FAILOVER is not valid when server is a replica.")
	}
	if err = c.Engine.Primary.CheckHandover(h); err == nil {
		err = c.Engine.CanFollow()
	}
	if err == nil {
		err = c.Engine.Failover(h)
	}
	if err != nil {
		return command.Errorf("%v", err)
	}
	c.Out.OK()
	return nil
}

func parseHandover(args [][]byte) (h downstream.Handover, err error) {
	for len(args) > 0 {
		switch {
		case command.IsWord(args[0], "timeout") && len(args) > 1 && h.Timeout == 0:
			millis, err := command.ParseInt(args[1])
			if err != nil {
				return h, err
			}
			if millis <= 0 {
				return h, command.Error("ERR FAILOVER timeout must be greater than 0")
			}
			h.Timeout, args = time.Duration(min(millis, math.MaxInt32))*time.Millisecond, args[2:]
		case command.IsWord(args[0], "to") && len(args) > 2 && h.Host == "" && len(args[1]) > 0:
			port, err := command.ParseInt(args[2])
			if err != nil {
				return h, err
			}
			h.Host, h.Port, args = string(args[1]), int(port), args[3:]
		case command.IsWord(args[0], "force") && !h.Force:
			h.Force, args = true, args[1:]
		default:
			return h, command.ErrSyntax
		}
	}
	return h, nil
}

// awaitReplicas blocks the client until that many replicas have all writes so far, or the time is
// up, and returns how many have. With synced, they must have them on disk.
func awaitReplicas(c *engine.Call, wanted int64, timeout time.Duration, synced bool) (int64, error) {
	if c.Tx != nil {
		return countReplicas(c, synced), nil
	}
	receipt := c.Engine.Primary.Receipt(synced)
	if n := receipt.Count(); n >= wanted || !c.Session.Connected() {
		return n, nil
	}
	err := c.Session.Blocking.RetryUntil(timeout,
		func() <-chan struct{} { return receipt.Await(wanted) },
		func() (bool, error) { return receipt.Count() >= wanted, nil })
	return receipt.Count(), err
}

// countReplicas is awaitReplicas without the wait.
func countReplicas(c *engine.Call, synced bool) int64 {
	switch {
	case c.Tx == nil:
		return c.Engine.Primary.Receipt(synced).Count()
	case c.Tx.Changed():
		return 0
	}
	return c.Engine.Primary.CountInTx(c.Session.Pending.LastWrite(), synced)
}

// writePrimaryRole is ROLE on a single server that follows none.
func writePrimaryRole(c *engine.Call) {
	status := c.PrimaryStatus()
	replicas := slices.DeleteFunc(status.Replicas, func(r downstream.Replica) bool { return !r.Online() })
	c.Out.Array(3)
	c.Out.BulkString("master")
	c.Out.Int(status.Offset)
	c.Out.Array(len(replicas))
	for _, r := range replicas {
		c.Out.Array(3)
		c.Out.BulkString(r.Host)
		c.Out.BulkString(strconv.Itoa(r.Port))
		c.Out.BulkString(strconv.FormatInt(r.Offset, 10))
	}
}
