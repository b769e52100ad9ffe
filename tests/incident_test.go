package tests

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

const damagedKeys = 300

// damage has a job spoil the price of every product, while the site goes on selling. The site then
// sets the price of product 0 itself. It returns the time before the first of the job's writes.
func damage(t *testing.T, site, job redis.UniversalClient) (from string) {
	t.Helper()
	ctx := t.Context()
	for i := range damagedKeys {
		check(t, site.HSet(ctx, fmt.Sprint("product:", i), "price", 10, "sold", 0).Err())
	}
	from, err := site.Do(ctx, "NOW").Text()
	check(t, err)
	for i := range damagedKeys {
		check(t, job.HSet(ctx, fmt.Sprint("product:", i), "price", 0).Err())
		check(t, site.HIncrBy(ctx, fmt.Sprint("product:", i), "sold", 1).Err())
	}
	check(t, site.HSet(ctx, "product:0", "price", 12).Err())
	return from
}

// requirePrices checks every product but the first, and that no sale was lost.
func requirePrices(t *testing.T, site redis.UniversalClient, price string) {
	t.Helper()
	for i := 1; i < damagedKeys; i++ {
		if got := site.HGetAll(t.Context(), fmt.Sprint("product:", i)).Val(); got["price"] != price || got["sold"] != "1" {
			t.Fatalf("product %d is %v, want the price %s and one sale", i, got, price)
		}
	}
}

// resolveIncident does what an operator would, from finding the writer to taking the undo back.
func resolveIncident(t *testing.T, work *workDir, port string, site, job redis.UniversalClient) {
	from := damage(t, site, job)
	run := func(status int, args ...string) string {
		t.Helper()
		return work.run(status, append(args, "--port", port)...)
	}
	mentions(t, run(0, "activity"), "default@site", "default@deploy-42", "█")

	// The times of the table are a window that holds all of the row's writes.
	table := strings.Split(strings.TrimSpace(run(0, "activity", "--client", "*@deploy-42", "--buckets", "0")), "\n")
	row := strings.Fields(table[len(table)-1])
	undo := []string{"undo", "--client", row[0], "--from", row[len(row)-2], "--to", row[len(row)-1]}

	mentions(t, run(0, "diff", "--from", from, "--values"), `price: "10" → "0"`, "0 added, 0 removed, 300 changed")
	mentions(t, run(2, append(undo, "--dry-run")...), "299 keys would change, and 1 key has a conflict", "product:0", "default@site")
	mentions(t, run(1, undo...), "add --yes")
	mentions(t, run(2, append(undo, "--yes", "--on-conflict", "abort")...), "Nothing was changed")
	requirePrices(t, site, "0")

	out := run(2, append(undo, "--yes")...)
	mentions(t, out, "Undone: 299 keys changed")
	requirePrices(t, site, "10")
	mentions(t, run(2, append(undo, "--yes")...), "0 keys would change")

	_, reverse, _ := strings.Cut(out, "\n  yore ")
	mentions(t, work.run(0, append(strings.Fields(reverse), "--yes")...), "Undone: 299 keys changed")
	requirePrices(t, site, "0")
}

func TestIncidentFromTheCommandLine(t *testing.T) {
	t.Parallel()
	work := newWorkDir(t)
	srv := work.serve()
	resolveIncident(t, work, srv.Port, srv.client(redis.Options{ClientName: "site", DB: 3}), srv.client(redis.Options{ClientName: "deploy-42", DB: 3}))
	mentions(t, work.run(0, "activity", "--port", srv.Port, "--db", "0"), "No such writes")
	mentions(t, work.run(0, "activity", "--url", srv.url()+"/0"), "No such writes")
	mentions(t, work.run(0, "undo", "--port", srv.Port, "--from", "0", "--client", "deploy-42"), "nothing to undo", "'*@deploy-42'")
	mentions(t, work.run(0, "activity", "--url", srv.url()), "default@yore-undo")
}

func TestIncidentInACluster(t *testing.T) {
	t.Parallel()
	work, nodes := newWorkDir(t), serveNodes(t, 2)
	check(t, rig.Form(*binary, 0, nodes[0].Server, nodes[1].Server))
	named := func(name string) redis.UniversalClient {
		rdb := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{nodes[0].Addr()}, ClientName: name, ReadTimeout: rig.Patience})
		t.Cleanup(func() { _ = rdb.Close() })
		return rdb
	}
	resolveIncident(t, work, nodes[1].Port, named("site"), named("deploy-42"))
	mentions(t, work.runFailing("diff", "--from", "0", "--db", "1", "--port", nodes[0].Port), "only database 0")

	// A user who may not run INFO still gets every shard.
	for _, n := range nodes {
		n.dial().expect("ACL SETUSER oncall on nopass ~* +@all -info", "OK")
	}
	mentions(t, work.run(0, "diff", "--from", "0", "--user", "oncall", "-a", "any", "--port", nodes[0].Port), "300 added")
}

func TestUndoThatFailsPartWaySaysWhatWasDone(t *testing.T) {
	t.Parallel()
	work := newWorkDir(t)
	srv := work.serve()
	// There is room for the keys of either database, so both dry runs pass, but not for both.
	first, second := srv.client(redis.Options{}), srv.client(redis.Options{DB: 1})
	for _, rdb := range []*redis.Client{first, second} {
		check(t, rdb.MSet(t.Context(), "a", 1, "b", 2).Err())
	}
	check(t, first.FlushAll(t.Context()).Err())
	check(t, first.ConfigSet(t.Context(), "capacity", "3").Err())
	undo := []string{"undo", "--port", srv.Port, "--from", "0", "--command", "flushall", "--yes"}
	mentions(t, work.run(1, undo...), "0   undone: 2 keys changed", "1   not undone: OOM", "safe to run it again", "To take this undo back")

	check(t, first.ConfigSet(t.Context(), "capacity", "0").Err())
	mentions(t, work.run(0, undo...), "Undone: 2 keys changed")
	if n := first.DBSize(t.Context()).Val() + second.DBSize(t.Context()).Val(); n != 4 {
		t.Errorf("%d keys are back, want 4", n)
	}
}

func TestIncidentOutputKeepsUsersTextAsText(t *testing.T) {
	t.Parallel()
	const key, password = "\x1b[2J\u009b\tk:\xff", "s3cret"
	work := newWorkDir(t)
	srv := work.serve("--requirepass", password)
	job, site := srv.client(redis.Options{Password: password, ClientName: "job"}), srv.client(redis.Options{Password: password})
	check(t, job.HSet(t.Context(), key, key, key, "other", 1).Err())
	check(t, site.HSet(t.Context(), key, key, "\u009b").Err())
	url := "redis://:" + password + "@" + srv.Addr()
	for _, c := range []struct {
		status int
		args   string
	}{
		{0, "activity --by prefix"}, {0, "diff --values"}, {2, "undo --client *@job --dry-run"},
	} {
		args := append(strings.Fields(c.args), "--from", "0", "--url", url)
		table, asJSON := work.run(c.status, args...), work.run(c.status, append(args, "--json")...)
		mentions(t, table, `\x1b[2J\xc2\x9b\tk:`)
		if strings.ContainsAny(table+asJSON, "\x1b\u009b\t") || !json.Valid([]byte(asJSON)) {
			t.Errorf("yore %s wrote %q and %q", c.args, table, asJSON)
		}
	}

	var result struct {
		Keys    int
		Reverse string
	}
	out := work.run(0, "undo", "--from", "0", "--client", "*@job", "--on-conflict", "force", "--yes", "--json", "--url", url)
	check(t, json.Unmarshal([]byte(out), &result))
	if result.Keys != 1 || !strings.Contains(result.Reverse, ":PASSWORD@") || strings.Contains(out, password) {
		t.Errorf("got %s", out)
	}
}

func TestIncidentCommandsNameMistakes(t *testing.T) {
	t.Parallel()
	work := newWorkDir(t)
	srv := work.serve()
	for args, want := range map[string]string{
		"undo":                               "--from",
		"undo --from 0 --client= --yes":      "--client must not be empty",
		"undo --from 0 --on-conflict ignore": "skip, force, abort",
		"undo --from -1d":                    "history starts at",
		"diff --from now --to -1s":           "--from is after --to",
		"diff --from yesterday":              "invalid time",
		"diff --from 0 --db 16":              "DB index is out of range",
		"activity --by key":                  "client, command, prefix",
		"activity --buckets -1":              "BUCKETS",
	} {
		mentions(t, work.runFailing(append(strings.Fields(args), "--port", srv.Port)...), want)
	}
}
