package server

import (
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/settings"
)

// refusal returns why the rig's server does not start.
func (r *rig) refusal() string {
	r.t.Helper()
	log := slog.New(slog.NewTextHandler(&r.logged, nil))
	s, err := Start(Options{Settings: r.settings, Logger: log, Listener: listenLocally(r.t), machine: r.fake.Machine()})
	if err == nil {
		r.Server = s
		r.t.Fatal("the server started")
	}
	return err.Error()
}

func (r *rig) mustStop() {
	r.t.Helper()
	if err := r.stop(); err != nil {
		r.t.Fatal(err)
	}
}

// Each database has a neighbour that would be taken for it if a number were cut short.
func TestHighDatabasesKeepTheirOwnPast(t *testing.T) {
	for _, number := range []int{16, 32, 254, 255, 256, 16383} {
		db, neighbour := strconv.Itoa(number), strconv.Itoa(number%16)
		t.Run(db, func(t *testing.T) {
			r := startRig(t, map[string]string{"databases": "16384"})
			c := r.dial()
			now := func() string {
				r.fake.Clock.Advance(time.Second)
				return strings.Trim(do(t, c, "NOW").String(), `"`)
			}
			large := strings.Repeat("x", 9<<20) // its move logs only its old name
			expect(t, c, "OK", "SELECT", neighbour)
			expect(t, c, "OK", "SET", "k", "neighbour")
			expect(t, c, "OK", "SELECT", db)
			expect(t, c, "OK", "SET", "k", "first", "EX", "100000000")
			if number == 256 {
				expect(t, c, "OK", "SET", "large", large)
				expect(t, c, "(integer) 1", "MOVE", "large", "1000")
				expect(t, c, "OK", "SELECT", "1000")
				expect(t, c, "(integer) 9437184", "ASOF", now(), "STRLEN", "large")
				expect(t, c, "OK", "SELECT", db)
			}
			first := now()
			expect(t, c, "OK", "SAVE")
			expect(t, c, "OK", "SET", "k", "second")
			second := now()
			expect(t, c, "OK", "FLUSHDB")
			flushed := now()

			for range 3 { // from memory, then from indexes, then from compressed files
				expect(t, c, `"first"`, "ASOF", first, "GET", "k")
				expect(t, c, `"second"`, "ASOF", second, "GET", "k")
				expect(t, c, "(nil)", "ASOF", flushed, "GET", "k")
				for _, read := range [][]string{{"HISTORY", "k"}, {"CHANGES", first}, {"ACTIVITY", first, flushed, "BY", "command"}} {
					if got := do(t, c, read...).String(); !strings.Contains(got, "flush") || strings.Contains(got, "neighbour") {
						t.Fatalf("%q answered %.500s", read, got)
					}
				}
				expect(t, c, "OK", "SELECT", neighbour)
				expect(t, c, `"neighbour"`, "ASOF", flushed, "GET", "k")
				do(t, c, "INCR", "writes")
				expect(t, c, "OK", "SAVE")
				r.fake.Clock.Advance(3 * time.Hour)
				r.db.Maintain()
				r.mustStop()
				r.start()
				c = r.dial()
				expect(t, c, "OK", "SELECT", db)
			}

			do(t, c, "UNDO", second, flushed)
			expect(t, c, `"second"`, "GET", "k")
			do(t, c, "REWIND", first)
			expect(t, c, `"first"`, "GET", "k")
			expect(t, c, "OK", "SWAPDB", db, neighbour)
			expect(t, c, `"neighbour"`, "GET", "k")
			if info := do(t, c, "INFO", "keyspace").String(); !strings.Contains(info, "db"+db+":keys=2") {
				t.Errorf("INFO has %s", info)
			}
			do(t, c, "FORGET", "k")
			r.db.Maintain()
			expect(t, c, "(nil)", "ASOF", first, "GET", "k")
			expect(t, c, "OK", "FLUSHALL")
			expect(t, c, "(integer) 0", "DBSIZE")
			expect(t, c, "(nil)", "ASOF", now(), "GET", "writes")
		})
	}
}

func TestKeysBeyondTheSettingStopTheStart(t *testing.T) {
	r := startRig(t, map[string]string{"databases": "64"})
	c := r.dial()
	expect(t, c, "OK", "SET", "k", "v")
	expect(t, c, "(integer) 1", "MOVE", "k", "40")
	r.mustStop()
	r.settings["databases"] = "4"
	if got := r.refusal(); !strings.Contains(got, "keys in database 40") || !strings.Contains(got, "41 or more") {
		t.Errorf("the start failed with %q", got)
	}

	r.settings["databases"] = "41"
	r.start()
	c = r.dial()
	expect(t, c, "OK", "SELECT", "40")
	expect(t, c, `"v"`, "GETDEL", "k")
	r.mustStop()
	r.settings["databases"] = "4"
	r.start()
	c = r.dial()
	for _, args := range [][]string{{"SELECT", "4"}, {"MOVE", "k", "4"}, {"COPY", "k", "j", "DB", "4"}, {"SWAPDB", "0", "4"}} {
		expect(t, c, "(error) ERR DB index is out of range", args...)
	}
}

func TestHighDatabasesNeedFormat2(t *testing.T) {
	c := startRig(t, map[string]string{"databases": "64", "storage-format": "1"}).dial()
	expect(t, c, "(error) ERR DB index is out of range: database 16 needs storage format 2: format 1 has only 0 to 15", "SELECT", "16")
	expect(t, c, "OK", "CONFIG", "SET", "storage-format", "2")
	expect(t, c, "OK", "SELECT", "16")
}

func TestBadUsersAndRenamesNameTheirLine(t *testing.T) {
	first := func(words ...string) string { return settings.AddLine("", "redis.conf:1", words...) }
	second := func(text string, words ...string) string { return settings.AddLine(text, "redis.conf:2", words...) }
	for want, given := range map[string]map[string]string{
		"redis.conf:2: Duplicate user":                    {"user": second(first("a", ">hunter2"), "a")},
		"redis.conf:1: Error in user declaration: rule 2": {"user": first("a", "on", "hunter2")},
		"redis.conf:1: the settings user and aclfile":     {"user": first("a", ">hunter2"), "aclfile": "users.acl"},
		"entry 1: unbalanced quotes":                      {"user": `a ">hunter2`},
		"redis.conf:2: No such command":                   {"rename-command": second(first("get", ""), "get", "hunter2")},
		"redis.conf:2: Target command name":               {"rename-command": second(first("get", "hunter2"), "set", "HUNTER2")},
		"redis.conf:1: wrong number":                      {"rename-command": first("hunter2")},
	} {
		r := newRig(t, given)
		if got := r.refusal(); !strings.Contains(got, want) || strings.Contains(strings.ToLower(got+r.logged.String()), "hunter2") {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestDeclaredDefaultUserReplacesRequirepass(t *testing.T) {
	const wrong = "(error) WRONGPASS invalid username-password pair or user is disabled."
	c := startRig(t, map[string]string{"requirepass": "old", "user": `other on ">two words" +ping`}).dial()
	expect(t, c, "OK", "AUTH", "old")
	expect(t, c, "OK", "AUTH", "other", "two words")

	r := startRig(t, map[string]string{"requirepass": "old", "user": "default on >new +ping"})
	c = r.dial()
	expect(t, c, wrong, "AUTH", "old")
	expect(t, c, "OK", "AUTH", "new")
	if !strings.Contains(r.logged.String(), "requirepass has no effect") {
		t.Error("there was no warning")
	}
}

func TestHTTPFollowsDatabasesAndRenames(t *testing.T) {
	r := newRig(t, map[string]string{"databases": "300", "default-ttl": "1h", "rename-command": `del ""
		exists ""
		persist ""
		info secret`})
	base, via := "http://"+withHTTP(r), new(http.Transport)
	defer via.CloseIdleConnections()
	r.start()
	for _, c := range []struct{ method, path, body, want string }{
		{"PUT", "/v1/kv/k?db=299", `{"value":"high"}`, "high"},
		{"GET", "/v1/kv/k?db=300", "", "out of range"},
		{"DELETE", "/v1/kv/k?db=299", "", "unknown command"},
		{"POST", "/v1/command?db=299", `{"args":["DELETE","k"]}`, "unknown command"},
		{"HEAD", "/v1/kv/k?db=299", "", "200"},
		{"GET", "/v1/kv/k?db=299", "", "high"},
		{"GET", "/metrics", "", "yore_"},
		{"POST", "/v1/command", `{"args":["SECRET"]}`, "db299:keys=1"},
	} {
		if got := fetch(t, via, c.method, base+c.path, c.body); !strings.Contains(got, c.want) {
			t.Errorf("%s %s got %.300s, want %s", c.method, c.path, got, c.want)
		}
	}
}
