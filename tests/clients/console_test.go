//go:build external

package clients

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"github.com/yoredb/yore/tests/internal/rig"
)

func TestConsole(t *testing.T) {
	if *useRedis {
		t.Skip("Redis has no console")
	}
	t.Parallel()
	browser := startBrowser(t)
	for _, c := range []struct {
		name  string
		run   func(*testing.T, *tab)
		flags []string
	}{
		{"repair by keyboard", repairByKeyboard, nil},
		{"travel and rewind", travelAndRewind, nil},
		{"undo a bad deploy", undoBadDeploy, nil},
		{"undo a flush by keyboard", undoFlushByKeyboard, nil},
		{"incident states", incidentStates, nil},
		{"any bytes and any type", anyBytesAndAnyType, nil},
		{"large things", largeThings, nil},
		{"live changes", liveChanges, nil},
		{"users", users, nil},
		{"fields that expire in a high database", expiringFields, []string{"--databases", "64"}},
		{"history off", historyOff, []string{"--history", "no"}},
		{"short history", shortHistory, []string{"--history-max-bytes", "1"}},
		{"cluster", mockCluster, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.run(t, newTab(t, browser, c.flags...))
		})
	}
	t.Run("incident on a replica", func(t *testing.T) {
		t.Parallel()
		incidentOnReplica(t, newTab(t, browser, nodeFlag), newTab(t, browser, nodeFlag))
	})
	t.Run("two shards", func(t *testing.T) {
		t.Parallel()
		twoShards(t, newTab(t, browser, nodeFlag), newTab(t, browser, nodeFlag))
	})
}

const (
	added   = ".detail .added :is(th, .text)"
	removed = ".detail .removed :is(th, .text)"
)

func repairByKeyboard(t *testing.T, b *tab) {
	const good = `{"id":12345678901234567890123,"rate":0.2}`
	b.do("MSET", "config", good, "other", "1")
	b.do("SET", "config", `{"id":12345678901234567890123,"rate":20}`)
	b.visit("")
	b.seeOnly("#key-list a", "config", "other")
	b.press(input.Slash, input.KeyO, input.KeyN)
	b.seeOnly("#key-list a", "config")
	b.press(input.ArrowDown, input.Enter)
	b.see(".detail", "Version 2", "SET by default@shop", `"id": 12345678901234567890123,`)
	b.seeOnly(".detail mark", "0.2", "20")

	b.press(input.BracketLeft)
	b.see(".detail h2", "Version 1")
	b.press(input.KeyD)
	b.seeOnly(".tabs [aria-current]", "Value")
	b.press(input.KeyR)
	b.seeOnly("dialog .added .text", `"rate": 0.2`)
	b.do("SET", "config", "meanwhile")
	b.press(input.Tab, input.Enter)
	b.see("dialog", "changed while you were looking", "meanwhile")
	equal(t, b.do("GET", "config"), "meanwhile")
	b.click("dialog button", "Revert anyway")
	b.see(".detail header", "Version 4", "REVERT")
	equal(t, b.do("GET", "config"), good)

	// A key that has expired is found by its name, and comes back with no deadline.
	b.do("SET", "lease", "held", "PX", 1)
	b.do("SET", "lease:other", "1")
	b.enter("#search", "lease")
	b.press(input.Enter)
	b.see(".facts", "expired")
	b.click(".detail button", "Revert to v1")
	b.click("dialog button", "Revert")
	b.see(".detail h2", "Version 2")
	equal(t, b.do("TTL", "lease"), "-1")

	b.visit("#key=config")
	b.see(".detail h2", "Version 4")
	background := func() string { return b.eval(`() => getComputedStyle(document.body).backgroundColor`) }
	light := background()
	check(t, proto.EmulationSetEmulatedMedia{Features: []*proto.EmulationMediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}}.Call(b))
	equal(t, background() == light, false)
	b.click("#theme", "Light")
	equal(t, background(), light)
	b.resize(360, 700)
	equal(t, b.eval(`() => String(document.documentElement.scrollWidth <= innerWidth)`), "true")
}

func travelAndRewind(t *testing.T, b *tab) {
	b.do("MSET", "user:1", "a", "user:2", "b", "visits", "1")
	then := b.do("NOW")
	b.do("FLUSHALL")
	b.do("MSET", "user:3", "c", "visits", "2")
	b.visit("#key=visits")
	b.seeOnly(added, "2")

	b.enter("#time", "yesterday")
	b.press(input.Enter)
	b.see("#time-error", "not a time")
	b.enter("#time", then)
	b.press(input.Enter)
	b.seeOnly("#key-list a", "user:1", "user:2", "visits")
	equal(t, b.eval(`() => location.hash`), "#key=visits&at="+then)
	check(t, b.Reload())
	b.seeOnly(added, "1")
	b.seeOnly(".rail .later b", "v3", "v2")
	b.click("#home", "")
	b.seeOnly(".change .command", "FLUSHDB", "MSET", "MSET")

	b.click("#rewind", "")
	b.see("dialog", "4 keys would change")
	b.enter("#rewind-pattern", "user:*")
	b.see("dialog", "3 keys would change", "user:3")
	equal(t, b.do("EXISTS", "user:1"), "0")
	b.click("dialog button", "Rewind 3 keys")
	b.see("dialog h2", "Rewound 3 keys")
	equal(t, b.do("MGET", "user:1", "user:2", "user:3", "visits"), "[a b <nil> 2]")
	b.click("dialog button", "Undo")
	b.click("dialog button", "Rewind 3 keys")
	b.click("dialog button", "Done")
	equal(t, b.do("MGET", "user:1", "user:3"), "[<nil> c]")

	b.eval(`() => document.querySelector('#slider').focus()`)
	b.press(input.Home)
	b.see("#key-end", "was empty then")
	b.press(input.KeyN)
	b.seeOnly("#key-list a", "user:3", "visits")
	b.visit("#key=visits")
	b.seeOnly(added, "2")
	b.visit("#key=visits&at=-30d")
	b.see(".detail", "History does not reach that far")
	b.visit("#db=1")
	b.see("#key-end", "This database is empty")
}

func anyBytesAndAnyType(t *testing.T, b *tab) {
	const markup = `<img/src=x/onerror=alert(1)><script>alert(2)</script>`
	b.do("SET", markup, markup+"\u202e")
	b.do("SET", "\xff\x00/&#%", "\xfe\x01A")
	b.do("SET", "", "nameless")
	b.do("HSET", "hash", markup, markup, "gone", "1", "z", "old")
	b.do("EVAL", "redis.call('HDEL', 'hash', 'gone') return redis.call('HSET', 'hash', 'z', 'new', 'y', '\\255')", 0)
	b.do("RPUSH", "list", "a", "b")
	b.do("LINSERT", "list", "BEFORE", "b", markup)
	b.do("SADD", "set", "a", "b")
	b.do("SREM", "set", "a")
	b.do("ZADD", "zset", "-inf", "a", "0.1", "b")
	b.do("ZADD", "zset", "2.5", "b")
	b.do("XADD", "stream", "1-1", "f", "v")
	b.do("XADD", "stream", "2-1", markup, "w")
	b.visit("")
	for _, c := range []struct{ key, removed, added string }{
		{markup, "", markup + `\xe2\x80\xae`},
		{`""`, "", "nameless"},
		{"hash", "gone|1|z|old", `z|new|y|"\xff"`},
		{"list", "", markup},
		{"set", "a", ""},
		{"zset", "b|0.1", "b|2.5"},
		{"stream", "", "2-1|" + markup + ": w"},
		{`"\xff\x00/&#%"`, "", "fe 01 41 ..A"},
	} {
		b.until(`(name) => { const link = [...document.querySelectorAll('#key-list a')].find(a => a.textContent === name); link?.click(); return link ? '' : 'not listed' }`, c.key)
		b.seeOnly("h1", c.key)
		b.seeOnly(added, c.added)
		b.seeOnly(removed, c.removed)
		equal(t, b.eval(`() => String(document.querySelectorAll('body script, img:not(.brand img)').length)`), "0")
	}
	check(t, b.Reload())
	b.seeOnly(added, "fe 01 41 ..A")
	b.enter("#search", `"\xff"`)
	b.seeOnly("#key-list a", `"\xff\x00/&#%"`)

	units, err := os.ReadFile("testdata/console_units.js")
	check(t, err)
	equal(t, b.eval(strings.TrimSpace(string(units))), "")
}

func largeThings(_ *testing.T, b *tab) {
	keys, fields := []any{"MSET"}, []any{"HSET", "wide"}
	for i := range 2500 {
		keys, fields = append(keys, fmt.Sprint("k:", i), "v"), append(fields, fmt.Sprint("f", i), "v")
	}
	b.do(keys...)
	b.do(fields...)
	b.do("HSET", "wide", "f7", "w")
	b.do("SET", "blob", strings.Repeat("x", 9<<20)) // more than the console reads of a reply
	b.do("SET", "blob", "small")
	var fifth string
	for i := range 120 {
		if b.do("INCR", "hot"); i == 4 {
			fifth = b.do("NOW")
		}
	}
	b.visit("#key=wide")
	b.seeOnly("#key-count", "200 of 2,503 keys")
	b.click("#key-end button", "Show more")
	b.seeOnly("#key-count", "400 of 2,503 keys")
	b.enter("#search", "k:249?")
	b.seeOnly("#key-count", "10 keys")

	b.seeOnly(removed, "f7", "v")
	b.seeOnly(added, "f7", "w")
	b.click(".tabs a", "Value")
	b.click(".pager button", "Next")
	b.see(".pager", "1,001 to 2,000 of 2,500 fields")

	// Parts of two versions are compared only where they overlap.
	b.do("HSET", "wide", "last", "v")
	b.click(".rail a", "v1")
	b.see(".rail b", "v3")
	b.click(".detail button", "Revert to v1")
	b.see("dialog", "up to 1,000 of 2,500 fields", "from 2,501 to 2,500")
	b.seeOnly("dialog :is(.added, .removed)")
	b.press(input.Escape)

	b.visit("#key=blob")
	b.see(".detail", "Only the first 256 KB of 9 MB are compared", "more characters")
	b.seeOnly(".rail .who", "default@shop", "default@shop")

	b.visit("#key=hot&version=" + fifth)
	b.seeOnly(added, "5")
	b.seeOnly(".rail a:first-child b", "v55")
	b.click(".timeline button", "Show newer")
	b.seeOnly(".rail a:first-child b", "v105")
	b.visit("#key=hot")
	b.seeOnly(added, "120")
}

func liveChanges(_ *testing.T, b *tab) {
	b.visit("")
	b.see("main", "Waiting for a change", "Operations", "Hit ratio", "Memory", "History window")
	b.do("SET", "<b>k</b>", "1")
	b.see(".change", "SET <b>k</b> v1 default@shop")
	b.seeOnly("#key-list a", "<b>k</b>")
	b.until(`() => /^M.+ .+/.test(document.querySelector('.chart .line').getAttribute('d')) ? '' : 'no line'`)
	b.click("#key-list a", "k")
	b.seeOnly(added, "1")

	// The open key's change comes after more than the console reads at once.
	b.do("EVAL", "for i = 1, 600 do redis.call('SET', i, i) end return 0", 0)
	b.do("SET", "<b>k</b>", "2")
	b.seeOnly(added, "2")
	b.click(".back", "")
	b.see(".changes", "some are left out")

	b.server.Kill()
	b.see("#alarm", "did not answer")
	b.click("#key-refresh", "")
	b.see("#key-end", "did not answer", "Try again")
}

func users(t *testing.T, b *tab) {
	b.do("MSET", "cart:1", "a", "secret", "s")
	b.do("SET", "cart:1", "b")
	b.do("ACL", "SETUSER", "reader", "on", ">pä:ss", "~cart:*", "+@read")
	b.do("CONFIG", "SET", "requirepass", "sesame")
	b.visit("#key=cart:1")
	b.signIn("default", "wrong")
	b.see(".problem", "Wrong user or password")
	b.signIn("reader", "pä:ss")
	b.seeOnly(added, "b")
	b.click(".rail a", "v1")
	b.click(".detail button", "Revert")
	b.click("dialog button", "Revert")
	b.see("dialog .problem", "NOPERM")
	b.press(input.Escape)
	b.click("#key-list a", "secret")
	b.see(".detail", "Not allowed")
	b.click("#home", "")
	b.see("main", "No charts for this user", "Live changes")

	b.do("ACL", "SETUSER", "reader", "-history", "-asof", "-changes", "-scan")
	b.visit("#key=cart:1")
	check(t, b.Reload())
	b.see("#app", "may see only the present", "Keys cannot be listed")
	b.seeOnly(".detail .text", "b")
	b.do("ACL", "DELUSER", "reader")
	b.eval(`() => document.querySelector('#key-refresh').click()`) // a poll may have found out already
	b.see(".problem", "no longer accepts")
	b.signIn("default", "sesame")
	b.click("#account", "Sign out")
	b.see("h1", "Sign in to Yore")
	equal(t, b.eval(`() => String(sessionStorage.length)`), "0")
}

func historyOff(_ *testing.T, b *tab) {
	b.do("SET", "k", "v", "EX", 7000)
	b.visit("#at=-5m")
	b.see("#app", "History is off", "Changes cannot be followed")
	b.click("#key-list a", "k")
	b.see(".facts", "string", "expires in 1h")
	b.do("SET", "k", "w")
	b.click(".key button", "Refresh")
	b.seeOnly(".detail .text", "w")
	b.click("#incident", "")
	b.see("main", "no history to look through")
}

func expiringFields(t *testing.T, b *tab) {
	b.do("HSET", "session", "token", "t", "user", "ann")
	b.do("MOVE", "session", 63)
	b.do("EVAL", "redis.call('SELECT', 63) return redis.call('HEXPIREAT', 'session', 4102444800, 'FIELDS', 1, 'token')", 0)
	b.visit("#db=63&key=session")
	b.seeOnly("#key-list a", "session")
	b.see(".detail .added", "token", "expires 2100-01-01 00:00:00 UTC")
	b.until(`() => { const db = document.getElementById('db'); return db.length === 64 && db.selectedIndex === 63 ? '' : db.innerText }`)
	b.press(input.KeyD)
	b.see(".detail", "ann", "expires 2100-01-01 00:00:00 UTC")

	b.press(input.BracketLeft)
	b.see(".detail h2", "Version 1")
	b.press(input.KeyR)
	b.see("dialog .removed", "expires 2100")
	b.click("dialog button", "Revert")
	b.see(".detail h2", "Version 3")
	equal(t, b.do("EVAL", "redis.call('SELECT', 63) return redis.call('HTTL', 'session', 'FIELDS', 1, 'token')", 0), "[-1]")
}

func shortHistory(_ *testing.T, b *tab) {
	b.do("SET", "k", "v")
	b.do("SAVE")
	b.visit("")
	b.see("#alarm", "History reaches back only", "raise history-max-bytes")
}

// mockCluster puts a proxy before the server, which says that it is one of two shards.
func mockCluster(t *testing.T, b *tab) {
	answers := map[string]string{
		"CLUSTER MYID": `"a"`, "CLUSTER KEYSLOT here": "100", "CLUSTER KEYSLOT there": "9000",
		"CLUSTER SHARDS": `[
			{"slots":[0,8191],"nodes":[{"id":"a","port":7001,"ip":"127.0.0.1","endpoint":"127.0.0.1","role":"master","health":"online","http-port":8001}]},
			{"slots":[8192,16383],"nodes":[
				{"id":"b","port":7002,"ip":"127.0.0.1","endpoint":"127.0.0.1","role":"replica","health":"failed"},
				{"id":"c","port":7003,"ip":"::1","endpoint":"::1","role":"master","health":"online","http-port":8003}]}]`,
	}
	target, err := url.Parse(b.home)
	check(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var request struct{ Args []string }
		_ = json.Unmarshal(body, &request) // what does not fit is passed on
		if answer, ok := answers[strings.Join(request.Args, " ")]; ok {
			w.Header().Set("Content-Type", "application/json")
			_, _ = fmt.Fprintf(w, `{"result":%s}`, answer)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		reply := httptest.NewRecorder()
		proxy.ServeHTTP(reply, r)
		w.Header().Set("Content-Type", reply.Header().Get("Content-Type"))
		w.WriteHeader(reply.Code)
		_, _ = io.WriteString(w, strings.Replace(reply.Body.String(), "cluster_enabled:0", "cluster_enabled:1", 1))
	}))
	defer mock.Close()

	b.do("SET", "here", "v")
	then := b.do("NOW")
	b.home = mock.URL + "/"
	b.visit("")
	b.see(".shards", "8,192 slots 0–8191", "127.0.0.1:7001 master, this node online", "127.0.0.1:7002 replica failed")
	b.seeOnly(".shards a", "[::1]:7003")
	b.click("#key-list a", "here")
	b.seeOnly(added, "v")
	b.visit("#key=there&at=" + then)
	b.see(".detail", "on another shard", "Slot 9000")
	equal(t, b.eval(`() => document.querySelector('.detail a').href`), "http://[::1]:8003/#key=there&at="+then)
}

// twoShards goes from the console of one real node to a key on another.
func twoShards(t *testing.T, b, other *tab) {
	check(t, rig.Form(*binary, 0, b.server, other.server))
	start := b.do("NOW")
	b.do("SET", "b", "near")
	other.do("SET", "a", "far")
	b.visit("")
	b.see(".shards", "8,192 slots 0–8191", "8192–16383", b.server.Addr()+" master, this node online")
	b.seeOnly(".shards a", other.server.Addr())
	b.seeOnly("#key-list a", "b")
	b.visit("#key=a")
	b.see(".detail", "on another shard", "Slot 15495")
	b.click(".detail a", "Open it there")
	b.seeOnly(added, "far")

	// A selection of writes goes along to the other shard, and an undo there leaves this one alone.
	b.visit("#view=incident&by=command&from=" + start + "&command=set")
	b.see("main", "database 0 on this shard", "1 key would change")
	b.seeOnly(".difference > header a", "b")
	b.click(".shards a", other.server.Addr())
	b.seeOnly(".difference > header a", "a")
	b.click(".forecast button", "Undo 1 key")
	b.click("dialog button", "Undo 1 key")
	b.see("dialog h2", "Undid the writes to 1 key")
	equal(t, other.do("EXISTS", "a"), "0")
	equal(t, b.do("GET", "b"), "near")
}
