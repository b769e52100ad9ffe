package httpapi

import (
	"bufio"
	"slices"
	"strings"
	"testing"
	"time"
)

type event struct{ name, data, id string }

type feed struct {
	*conn
	lines *bufio.Scanner
}

func (r *rig) follow(query string, headers ...string) feed {
	r.t.Helper()
	c := r.dial()
	c.ask("GET /v1/changes"+query, headers...)
	res := c.receive("GET")
	if kind := res.Header.Get("Content-Type"); res.StatusCode != 200 || kind != "text/event-stream" {
		r.t.Fatalf("the feed answered %s with %s", res.Status, kind)
	}
	return feed{c, bufio.NewScanner(res.Body)}
}

// next returns the zero event at the end of the stream.
func (f feed) next() (e event) {
	for f.lines.Scan() {
		switch field, value, _ := strings.Cut(f.lines.Text(), ": "); {
		case field == "event":
			e.name = value
		case field == "data":
			e.data = value
		case field == "id":
			e.id = value
		case e.data != "":
			return e
		}
	}
	if err := f.lines.Err(); err != nil {
		f.t.Fatal(err)
	}
	return event{}
}

func (f feed) take(n int) (events []event) {
	for range n {
		events = append(events, f.next())
	}
	return events
}

func (r *rig) awaitClients(n string) {
	r.t.Helper()
	eventually(r.t, "the clients number "+n, func() bool { return strings.Contains(r.run("STATS"), `"clients":`+n+",") })
}

func TestChangesArriveLive(t *testing.T) {
	r := newRig(t).start()
	r.run("CONFIG SET http-log yes")
	r.run("SET a:old 1")
	f := r.follow("?match=a:*&values=true")
	r.run("SET b 1")
	r.run("SET a:new two")
	contains(t, f.next().data, `"key":"a:new"`, `"value":"two"`, `"client":"default@127.0.0.1"`)
	r.awaitClients("2")
	f.socket.Close()
	eventually(t, "the stream has ended", func() bool { return strings.Contains(r.logged.String(), "path=/v1/changes status=200") })
	r.awaitClients("1")
}

func TestChangesResumeFromAnyEvent(t *testing.T) {
	r := newRig(t).start()
	for _, command := range []string{"SET a 1", "MSET b 1 c 1 d 1", "DEL a", "MSET e 1 f 1"} {
		r.run(command)
	}
	all := r.follow("?after=0").take(7)
	r.run("SET last 1")
	all = append(all, r.follow("?after="+all[6].id).next())
	for i, e := range all[:7] {
		rest := r.follow("?after=0", "Last-Event-ID: "+e.id).take(7 - i)
		if !slices.EqualFunc(rest, all[i+1:], func(a, b event) bool { return a.data == b.data }) {
			t.Errorf("after %v came %v", e, rest)
		}
	}
}

func TestChangesEndWithTheUsersRights(t *testing.T) {
	for change, want := range map[string]string{"off": "WRONGPASS", "resetpass": "WRONGPASS", "-changes": "NOPERM"} {
		r := newRig(t).start()
		r.run("ACL SETUSER u on >pw ~mine +changes")
		f := r.follow("", "Authorization: Bearer u:pw")
		r.run("MSET theirs 1 mine 1")
		contains(t, f.next().data, `"key":"mine"`)
		r.run("ACL SETUSER u " + change)
		r.run("SET mine 2")
		if e := f.next(); e.name != "error" || !strings.Contains(e.data, want) || f.next() != (event{}) {
			t.Errorf("after %s came %v, want %s and the end", change, e, want)
		}
		f = r.follow("")
		r.run("CLIENT KILL USER default")
		f.awaitEnd()
	}
}

func TestStopEndsStreamsAndWaits(t *testing.T) {
	r := newRig(t).start()
	f, blocked, silent := r.follow(""), r.dial(), r.dial()
	blocked.ask(commandRequest("BLPOP queue 0"))
	eventually(t, "it blocks", func() bool { return strings.Contains(r.run("INFO commandstats"), "cmdstat_blpop:calls=1") })
	r.Stop(time.Hour)
	if e := f.next(); e != (event{}) {
		t.Errorf("the stream went on with %v", e)
	}
	contains(t, blocked.awaitEnd(), `{"result":null}`)
	silent.awaitEnd()
}
