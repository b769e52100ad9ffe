package server

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/text/certfile"
)

// The recording is all that a diskless Redis 7.4.1 sent a replica after PSYNC.
func TestFollowRecordingOfRedis74(t *testing.T) {
	recording, err := os.ReadFile("testdata/psync-7.4.bin")
	if err != nil {
		t.Fatal(err)
	}
	p := newScriptedPrimary(t)
	_, c := p.startReplica(nil)
	p.awaitPSYNC("? -1")
	for i := 0; i < len(recording); i += 7 {
		p.write(string(recording[i:min(i+7, len(recording))]))
	}
	p.offset = int64(len(recording) - strings.Index(string(recording), "*2\r\n$6\r\nSELECT"))
	p.awaitAck()
	expect(t, c, `"text"`, "GET", "plain")
	expect(t, c, `["1", "2", (nil), (nil), "5"]`, "HMGET", "small", "a", "b", "c", "d", "e")
	expect(t, c, "[(integer) -1, (integer) 4102444800005, (integer) 4102444800000]", "HPEXPIRETIME", "small", "FIELDS", "3", "a", "b", "e")
	expect(t, c, "(integer) 200", "HLEN", "large")
	expect(t, c, "(integer) 3", "DBSIZE")
	if got := replicationInfo(t, c); got["keys_not_followed"] != "0" || got["master_replid"] != "85a52d49866cbc5a7ecde90d752fc550144d2dd5" {
		t.Errorf("INFO gave %v", got)
	}
}

func TestFollowHandshake(t *testing.T) {
	p, _, c := startFollowing(t, map[string]string{
		"masteruser": "yore", "masterauth": "sesame", "slave-announce-ip": "10.1.2.3", "replica-announce-port": "7",
	})
	want := "PING, AUTH yore sesame, REPLCONF listening-port 7, REPLCONF ip-address 10.1.2.3, REPLCONF capa eof capa psync2, REPLCONF version 9.0.0"
	if got := strings.Join(p.handshake, ", "); got != want {
		t.Errorf("the handshake was %s", got)
	}
	eventually(t, "ROLE has the offset", func() bool {
		return do(t, c, "ROLE").String() == fmt.Sprintf(`["slave", "127.0.0.1", (integer) %s, "connected", (integer) %d]`, p.port, p.offset)
	})
	if got := replicationInfo(t, c); got["role"] != "slave" || got["slave_priority"] != "0" || got["master_link_status"] != "up" {
		t.Errorf("INFO gave %v", got)
	}
	if got := do(t, c, "HELLO").String(); !strings.Contains(got, `"role", "replica"`) {
		t.Errorf("HELLO gave %s", got)
	}
	expect(t, c, "OK Already connected to specified master", "REPLICAOF", "127.0.0.1", p.port)
}

func TestFollowExplainsRefusals(t *testing.T) {
	p := newScriptedPrimary(t)
	r, c := p.startReplica(map[string]string{"masterauth": "sesame"})
	p.accept()
	p.receive()
	p.write("-NOAUTH Authentication required.\r\n")
	p.receive()
	p.write("-ERR unknown command 'AUTH', with args beginning with: 'sesa'\r\n")
	awaitReplication(t, c, "replica_last_error", "refused AUTH")
	for _, refusal := range [][2]string{
		{"-ERR unknown command 'PSYNC' sesame", "use yore import"},
		{"-NOPERM no", "+psync +replconf +ping"},
		{"-LOADING wait", "not ready"},
		{"+CONTINUE", "makes no sense"},
	} {
		p.awaitPSYNC("? -1")
		p.write(refusal[0] + "\r\n")
		awaitReplication(t, c, "replica_last_error", refusal[1])
	}
	if log := r.logged.String(); strings.Contains(log, "sesa") || !strings.Contains(log, "yore import") {
		t.Errorf("the log is\n%s", log)
	}
}

func TestFollowOverTLS(t *testing.T) {
	authority := certtest.New(t, "authority", nil)
	own := certtest.New(t, "replica", authority)
	p := newScriptedPrimary(t)
	config := &tls.Config{ClientAuth: tls.RequireAndVerifyClientCert, ClientCAs: x509.NewCertPool()}
	config.ClientCAs, _ = certfile.Authorities(authority.CertFile)
	shown := certtest.New(t, "stranger", nil)
	config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		return certfile.Pair(shown.CertFile, shown.KeyFile)
	}
	p.listener = tls.NewListener(p.listener, config)
	_, c := p.startReplica(map[string]string{
		"tls-replication": "yes", "tls-ca-cert-file": authority.CertFile, "tls-client-cert-file": own.CertFile, "tls-client-key-file": own.KeyFile,
	})
	p.accept()
	if _, err := p.in.ReadByte(); err == nil {
		t.Fatal("the replica trusted a stranger")
	}
	awaitReplication(t, c, "replica_last_error", "unknown authority")
	shown = certtest.New(t, "primary", authority)
	p.awaitPSYNC("? -1")
	p.sendCopy(firstID, rdbOf("k=v"))
	expect(t, c, `"v"`, "GET", "k")
}

func TestFollowResumes(t *testing.T) {
	p, r, c := startFollowing(t, nil)
	p.apply("SELECT 3", "INCR n", "PING")
	before := p.offset
	p.send("MULTI", "INCR n", "SELECT 4")
	p.write("*2\r\n$4\r\nINC")
	if err := p.conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	if acked := p.awaitHangUp(); acked > before {
		t.Errorf("it acknowledged %d, inside the transaction at %d", acked, before)
	}
	p.offset = before
	p.awaitResume(firstID)
	p.write("+CONTINUE " + secondID + "\r\n")
	p.apply("MULTI", "INCR n", "INCR n", "EXEC")
	expect(t, c, "OK", "SELECT", "3")
	expect(t, c, `"3"`, "GET", "n")
	if versions := len(do(t, c, "HISTORY", "n").Elems); versions != 2 {
		t.Errorf("a command and a transaction made %d versions", versions)
	}

	p.send("INCR n")
	awaitReplication(t, c, "slave_repl_offset", fmt.Sprint(p.offset))
	r.direct("kill", nil)
	r.start()
	p.awaitResume(secondID)
	p.write("+CONTINUE\r\n")
	p.apply("INCR n")
	c = r.dial()
	expect(t, c, "OK", "SELECT", "3")
	expect(t, c, `"5"`, "GET", "n")
}

func TestFollowFullCopyKeepsHistory(t *testing.T) {
	p, r, c := startFollowing(t, nil)
	p.apply("MSET same 1 changed 1 gone 1")
	then := do(t, c, "NOW").Text
	p.conn.Close()
	p.awaitResume(firstID)
	r.fake.Clock.Advance(time.Minute)

	file, mark := rdbOf("same=1", "changed=2"), strings.Repeat("m", 40)
	p.write(fmt.Sprintf("+FULLRESYNC %s %d\r\n$EOF:%s\r\n%s", secondID, p.offset, mark, file))
	if ack := p.receive(); ack != "REPLCONF ACK 0 FACK 0" {
		t.Errorf("during the copy it sent %s", ack)
	}
	eventually(t, "the copy has begun", func() bool { return strings.HasPrefix(do(t, c, "GET", "same").Text, "LOADING") })
	expect(t, c, `"1"`, "ASOF", then, "GET", "gone")
	expectRefusal(t, c, "full copy", "REPLICAOF", "NO", "ONE")
	p.write(mark)
	p.awaitAck()
	expect(t, c, `["1", "2", (nil)]`, "MGET", "same", "changed", "gone")
	if versions, spans := len(do(t, c, "HISTORY", "same").Elems), replicationInfo(t, c)["unseen_spans"]; versions != 1 || spans != "1" {
		t.Errorf("an unchanged key has %d versions, and %s spans are unseen", versions, spans)
	}
}

func TestNoFullCopyBeginsDuringAPromotion(t *testing.T) {
	p, r, c := startFollowing(t, nil)
	p.apply("SET k old")
	p.conn.Close()
	p.awaitResume(firstID)

	// The promotion waits for the disk, with the new role.
	saving, saved := make(chan struct{}), make(chan struct{})
	announce, letSave := sync.OnceFunc(func() { close(saving) }), sync.OnceFunc(func() { close(saved) })
	defer letSave()
	r.fake.Disk.FailWith(func(_, name string) error {
		if strings.Contains(name, "role") {
			announce()
			<-saved
		}
		return nil
	})
	promoter := r.dial()
	if err := promoter.Send("REPLICAOF", "NO", "ONE"); err != nil {
		t.Fatal(err)
	}
	<-saving

	file := rdbOf("k=new", "large="+strings.Repeat("v", 20<<10))
	p.write(fmt.Sprintf("+FULLRESYNC %s %d\r\n$%d\r\n%s", secondID, p.offset, len(file), file[:len(file)-1]))
	p.awaitHangUp()
	letSave()
	awaitReplication(t, c, "role", "master")
	expect(t, c, `["old", (nil)]`, "MGET", "k", "large")
}

func TestReplicaRefusesWrites(t *testing.T) {
	p, r, c := startFollowing(t, nil)
	then := do(t, c, "NOW").Text
	p.apply("MSET dryrun 1 gone 1", "DEL gone")
	for _, args := range [][]string{
		{"SET", "k", "v"}, {"FLUSHALL"}, {"BLPOP", "l", "0"}, {"LOAD"}, {"REVERT", "gone", then}, {"FUNCTION", "FLUSH"},
		{"REWIND", then}, {"REWIND", then, "MATCH", "dryrun"}, {"UNDO", then, "now"}, {"UNDO", then, "now", "MATCH", "dryrun"},
		{"EVAL", "return redis.call('set', 'k', 'v')", "0"}, {"FORGET", "gone", "dryrun"},
	} {
		expectRefusal(t, c, "READONLY", args...)
	}
	expect(t, c, "OK", "MULTI")
	expectRefusal(t, c, "READONLY", "DEL", "dryrun")
	expectRefusal(t, c, "EXECABORT", "EXEC")
	expect(t, c, "(integer) 1", "REWIND", then, "DRYRUN")
	expect(t, c, `"1"`, "EVAL", "return redis.call('get', 'dryrun')", "0")
	expect(t, c, "(integer) 1", "FORGET", "gone")
	expectRefusal(t, c, "must be yes", "CONFIG", "SET", "replica-read-only", "no")

	// None of that has cost it its position.
	p.apply("SET k v")
	expect(t, c, "(integer) 1", "CLIENT", "KILL", "TYPE", "master")
	p.awaitResume(firstID)
	expect(t, c, `"v"`, "GET", "k")
	expect(t, c, "OK", "CONFIG", "SET", "replica-serve-stale-data", "no")
	expectRefusal(t, r.dial(), "MASTERDOWN", "GET", "k")
}

func TestFollowGoesOnDuringPauseAndScript(t *testing.T) {
	p, r, c := startFollowing(t, map[string]string{"busy-reply-threshold": "1"})
	expect(t, c, "OK", "CLIENT", "PAUSE", "1000000", "WRITE")
	p.apply("SET a 1")
	expect(t, c, "OK", "CLIENT", "UNPAUSE")

	if err := r.dial().Send("EVAL_RO", "while true do end", "0"); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the script is busy", func() bool { return do(t, c, "GET", "a").IsError() })
	p.send("SET a 2")
	p.send("SET b " + strings.Repeat("v", 1<<20))
	eventually(t, "the stream is read", func() bool { return r.engine.Link().Unapplied > 1<<19 })
	expect(t, c, "OK", "SCRIPT", "KILL")
	p.awaitAck()
	expect(t, c, `"2"`, "GET", "a")
}

func TestFollowAcknowledgesOnlyWhatIsLogged(t *testing.T) {
	p, r, c := startFollowing(t, nil)
	p.apply("INCR n")
	written := p.offset
	if synced := p.awaitAck(); synced >= written {
		t.Errorf("offset %d is called synced", synced)
	}
	if err := r.db.Sync(); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the sync is acknowledged", func() bool { return r.db.Sync() == nil && p.awaitAck() >= written })

	p.send("INCR n")
	awaitReplication(t, c, "slave_repl_offset", fmt.Sprint(p.offset))
	logged := p.offset
	r.direct("fill-disk", nil)
	p.send("SET big "+strings.Repeat("v", 100<<10), "INCR n")
	if acked := p.awaitHangUp(); acked > logged {
		t.Errorf("it acknowledged %d, and the log ends at %d", acked, logged)
	}
	r.direct("free-disk", nil)
	eventually(t, "the log can be written", func() bool {
		r.fake.Clock.Advance(time.Second)
		r.db.Maintain()
		return r.engine.Writable()
	})
	p.offset = logged
	p.awaitResume(firstID)
	p.write("+CONTINUE\r\n")
	p.apply("SET big v", "INCR n")
	expect(t, c, `"3"`, "GET", "n")
	if marked := unfollowedKeys(t, c); marked != "" {
		t.Errorf("a full disk marked %s", marked)
	}
}

func TestFollowDropsSilentPrimary(t *testing.T) {
	p, _, c := startFollowing(t, nil)
	expect(t, c, "OK", "CONFIG", "SET", "repl-timeout", "1")
	p.send("PING")
	p.awaitHangUp()
	awaitReplication(t, c, "replica_last_error", "repl-timeout")
}

func TestKeysNotFollowed(t *testing.T) {
	p := newScriptedPrimary(t)
	r, c := p.startReplica(nil)
	p.awaitPSYNC("? -1")
	const module, array = "\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x05\x02hi\x00", "\x01\x00\x05\x00\x01x"
	p.sendCopy(firstID, rdbWith("\x07\x01j"+module+"\xfe\x02\x1c\x01r"+array+"\x00\x01k\x01v"))
	for _, step := range [][2]string{
		{"PING", "0:j 2:r"},
		{"SELECT 2; DEL r; SELECT 0; FT.CREATE index ON JSON", "0:j"},
		{"RENAME j a", "0:a"},
		{"COPY a b DB 1; EXPIRE a 100", "0:a 1:b"},
		{"SWAPDB 0 1", "0:b 1:a"},
		{"MOVE b 1", "1:a 1:b"},
		{"SELECT 1; SET a 1 XX; SET b 1 KEEPTTL", "1:b"},
		{"FLUSHDB; SELECT 0; JSON.MSET x $ 1 y $ 2", "0:x 0:y"},
		{"MULTI; DEL x y; JSON.SET y $ 1; SET s 1; EXEC", "0:y"},
		{"SUNIONSTORE u y; SET t 1; RENAME t y", "0:u"},
		{"UNLINK u; LPUSH s 1", "0:s"},
		{"SETNX s 2; MULTI; SET t 1; SADD y 1; EXEC", "0:y"},
		{"FLUSHALL; SET s 2; SET t 1; OWN.MOVE new s 5", "0:new 0:s"},
	} {
		if p.apply(strings.Split(step[0], "; ")...); unfollowedKeys(t, c) != step[1] {
			t.Fatalf("after %s, the keys not followed are %q, want %q", step[0], unfollowedKeys(t, c), step[1])
		}
		switch {
		case strings.Contains(step[0], "XX"):
			expect(t, c, `"1"`, "EVAL", "redis.call('select', 1) return redis.call('get', 'a')", "0")
		case strings.Contains(step[0], "SETNX"):
			expect(t, c, `["2", "1"]`, "MGET", "s", "t")
		}
	}
	if log := r.logged.String(); !strings.Contains(log, `key=j reason="the value belongs to the module type ReJSON-RL`) ||
		!strings.Contains(log, `key=y reason="the command exec failed: WRONGTYPE`) {
		t.Errorf("the log is\n%s", log)
	}
	r.direct("kill", nil)
	r.start()
	if marked := unfollowedKeys(t, r.dial()); marked != "0:new 0:s" {
		t.Errorf("after a restart, the keys not followed are %q", marked)
	}
}

func TestFollowOtherReleases(t *testing.T) {
	const script, sha = "return(redis.call('incr',KEYS[1]))", "7f55b0b3b1e0e7b6e8f0a9c2d3e4f5a6b7c8d9e0"
	p := newScriptedPrimary(t)
	r, c := p.startReplica(nil)
	known := do(t, c, "SCRIPT", "LOAD", script).Text
	expect(t, c, "OK", "SCRIPT", "FLUSH")
	p.awaitPSYNC("? -1")
	p.sendCopy(firstID, rdbWith(fmt.Sprintf("\xfa\x03lua%c%s\xfa\x0erepl-stream-db\x010", len(script), script)))

	// Redis 6.2.
	p.apply("EVALSHA "+known+" 1 n", "EVAL "+script+" 1 n", "SETEX brief 10 5", "EXPIRE n 100")
	expect(t, c, "(integer) 100", "TTL", "n")
	r.fake.Clock.Advance(time.Minute)
	r.db.Maintain()
	expect(t, c, `["2", (nil)]`, "MGET", "n", "brief")
	p.apply("INCR brief", "PERSIST brief")
	expect(t, c, `"6"`, "GET", "brief")

	// Redis 8 and Valkey.
	p.apply("HSETEX h PXAT 4102444800000 FIELDS 1 f v", "HSETEX h KEEPTTL FIELDS 1 f w", "MSETEX 1 m 1 PXAT 4102444800000",
		"XADD x IDMP p i 1-0 f v", "XADD x MINID = 0-1 IDMPAUTO p 2-0 idmp v", "XCFGSET x IDMP-DURATION 9", "XDELEX x KEEPREF IDS 1 1-0",
		"MSET foo 1 bar 1", "TRIMSLOTS RANGES 1 12182 12182", "CLUSTER FLUSHSLOT 5061")
	expect(t, c, "[(integer) 4102444800000]", "HPEXPIRETIME", "h", "FIELDS", "1", "f")
	expect(t, c, `[["2-0", ["idmp", "v"]]]`, "XRANGE", "x", "-", "+")
	expect(t, c, `["1", (nil), (nil)]`, "MGET", "m", "foo", "bar")
	if marked := unfollowedKeys(t, c); marked != "" {
		t.Errorf("the keys %s are not followed", marked)
	}

	// A script that Yore lacks may have written anywhere.
	p.send("EVALSHA " + sha + " 0")
	p.awaitPSYNC("? -1")
}

func TestFollowStopsAtMissingDatabase(t *testing.T) {
	p, _, c := startFollowing(t, nil)
	for _, text := range []string{"SELECT 16", "MOVE k 16"} {
		p.send("INCR n")
		before := p.offset
		p.send(text, "SET k wrong")
		awaitReplication(t, c, "replica_stopped", "1")
		awaitReplication(t, c, "replica_last_error", "database 16, but the setting databases is 16")
		expect(t, c, "(nil)", "GET", "k")
		expect(t, c, "OK", "REPLICAOF", "127.0.0.1", p.port)
		p.offset = before
		p.awaitResume(firstID)
		p.write("+CONTINUE\r\n")
	}
}

func TestFollowNeedsFormat2AndNoCluster(t *testing.T) {
	p := newScriptedPrimary(t)
	r := startRig(t, map[string]string{"storage-format": "1"})
	expectRefusal(t, r.dial(), "storage format 2", "REPLICAOF", "127.0.0.1", p.port)
	for setting, want := range map[string]string{"storage-format=1": "storage format 2", "cluster-enabled=yes": "node of a cluster"} {
		name, value, _ := strings.Cut(setting, "=")
		r := newRig(t, map[string]string{"replicaof": p.addr(), name: value})
		_, err := Start(Options{Settings: r.settings, Logger: slog.New(slog.DiscardHandler), Listener: listenLocally(t), machine: r.fake.Machine()})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with %s, the start gave %v", setting, err)
		}
	}
}

func TestRoleOutlastsRestart(t *testing.T) {
	p, r, c := startFollowing(t, nil)
	restart := func(replicaOf string) *wiretest.Conn {
		r.direct("kill", nil)
		r.settings["replicaof"] = replicaOf
		r.start()
		return r.dial()
	}
	p.apply("SET k 1")
	expect(t, c, "OK", "REPLICAOF", "NO", "ONE")
	p.awaitHangUp()
	expect(t, c, "(integer) 2", "INCR", "k")

	c = restart(p.addr())
	expect(t, c, "(integer) 3", "INCR", "k")
	expect(t, c, `["replicaof", ""]`, "CONFIG", "GET", "replicaof")
	if !strings.Contains(r.logged.String(), "keeping the role") {
		t.Error("the log does not say that replicaof is overruled")
	}

	// A changed setting is a new decision. Sentinel sends REPLICAOF in a transaction.
	c = restart("")
	blocked := r.dial()
	if err := blocked.Send("BLPOP", "l", "0"); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the client blocks", func() bool { n, _ := r.engine.BlockedClients(); return n == 1 })
	expect(t, c, "OK", "MULTI")
	expect(t, c, "QUEUED", "SLAVEOF", "127.0.0.1", p.port)
	expect(t, c, "[OK]", "EXEC")
	if reply, _ := blocked.Receive(); !strings.HasPrefix(reply.Text, "UNBLOCKED") {
		t.Errorf("the blocked client got %s", reply)
	}
	c = restart("")
	expectRefusal(t, c, "READONLY", "INCR", "k")
	expect(t, c, `["replicaof", "127.0.0.1 `+p.port+`"]`, "CONFIG", "GET", "replicaof")
}

func TestReplicaOverHTTP(t *testing.T) {
	l := listenLocally(t)
	_, port, _ := net.SplitHostPort(l.Addr().String())
	p := newScriptedPrimary(t)
	r := newRig(t, map[string]string{"replicaof": p.addr(), "bind": "127.0.0.1", "http-port": port})
	r.wrap = func(plain net.Listener) net.Listener {
		l.Close()
		return plain
	}
	r.start()
	check := func(method, path string, status int, text string) {
		t.Helper()
		request, _ := http.NewRequestWithContext(t.Context(), method, "http://127.0.0.1:"+port+path, nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(body), text) {
			t.Errorf("%s %s gave %d: %.300s", method, path, response.StatusCode, body)
		}
	}
	check("GET", "/readyz", http.StatusServiceUnavailable, "no whole copy")
	p.awaitPSYNC("? -1")
	p.sendCopy(firstID, rdbOf("k=v"))
	p.apply("JSON.SET j $ 1")
	check("GET", "/readyz", http.StatusOK, `"keys_not_followed":1`)
	check("GET", "/metrics", http.StatusOK, "yore_replica_keys_not_followed 1")
	check("DELETE", "/v1/kv/k", http.StatusForbidden, "READONLY")
}
