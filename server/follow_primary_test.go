package server

import (
	"bufio"
	"bytes"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/types/kv"
)

var firstID, secondID = strings.Repeat("a", 40), strings.Repeat("b", 40)

// A scriptedPrimary sends a replica whatever the test tells it to.
type scriptedPrimary struct {
	t        *testing.T
	listener net.Listener
	port     string
	offset   int64

	// Of the latest connection.
	conn      net.Conn
	in        *bufio.Reader
	handshake []string
}

func newScriptedPrimary(t *testing.T) *scriptedPrimary {
	p := &scriptedPrimary{t: t, listener: listenLocally(t)}
	_, p.port, _ = net.SplitHostPort(p.listener.Addr().String())
	t.Cleanup(func() { p.listener.Close() })
	return p
}

func (p *scriptedPrimary) addr() string { return "127.0.0.1:" + p.port }

// startReplica returns a server that follows p, and a client of it.
func (p *scriptedPrimary) startReplica(settings map[string]string) (*rig, *wiretest.Conn) {
	r := newRig(p.t, settings)
	r.settings["replicaof"] = p.addr()
	r.start()
	return r, r.dial()
}

// startFollowing returns a replica that has taken an empty copy.
func startFollowing(t *testing.T, settings map[string]string) (*scriptedPrimary, *rig, *wiretest.Conn) {
	p := newScriptedPrimary(t)
	r, c := p.startReplica(settings)
	p.awaitPSYNC("? -1")
	p.sendCopy(firstID, rdbOf())
	return p, r, c
}

func (p *scriptedPrimary) accept() {
	p.t.Helper()
	timer := time.AfterFunc(20*time.Second, func() { p.listener.Close() })
	defer timer.Stop()
	conn, err := p.listener.Accept()
	if err != nil {
		p.t.Fatalf("the replica did not connect: %v", err)
	}
	p.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	p.conn, p.in, p.handshake = conn, bufio.NewReader(conn), nil
}

func (p *scriptedPrimary) receive() string {
	p.t.Helper()
	request, err := wiretest.ReadReply(p.in)
	if err != nil {
		p.t.Fatalf("reading from the replica: %v", err)
	}
	return strings.Join(request.Texts(), " ")
}

// awaitPSYNC agrees to all that the next connection asks before PSYNC, whose arguments it checks.
func (p *scriptedPrimary) awaitPSYNC(want string) {
	p.t.Helper()
	for p.accept(); ; p.write("+OK\r\n") {
		request := p.receive()
		if got, ok := strings.CutPrefix(request, "PSYNC "); ok && got != want {
			p.t.Fatalf("the replica sent PSYNC %s, want %s", got, want)
		} else if ok {
			return
		}
		p.handshake = append(p.handshake, request)
	}
}

// awaitResume expects the next connection to go on from p.offset.
func (p *scriptedPrimary) awaitResume(id string) {
	p.t.Helper()
	p.awaitPSYNC(fmt.Sprint(id, " ", p.offset+1))
}

func (p *scriptedPrimary) write(raw string) {
	p.t.Helper()
	if _, err := p.conn.Write([]byte(raw)); err != nil {
		p.t.Fatalf("writing to the replica: %v", err)
	}
}

// sendCopy sends a file as a primary with a disk does, and waits until it is applied.
func (p *scriptedPrimary) sendCopy(id, file string) {
	p.t.Helper()
	p.offset += 1000
	p.write(fmt.Sprintf("\n+FULLRESYNC %s %d\r\n\n\n$%d\r\n%s", id, p.offset, len(file), file))
	p.awaitAck()
}

// send adds commands to the stream, with their words separated by spaces.
func (p *scriptedPrimary) send(commands ...string) {
	p.t.Helper()
	var raw []byte
	for _, text := range commands {
		raw = wiretest.AppendCommand(raw, strings.Fields(text)...)
	}
	p.offset += int64(len(raw))
	p.write(string(raw))
}

// apply is send, and waits until the commands have been acknowledged.
func (p *scriptedPrimary) apply(commands ...string) {
	p.t.Helper()
	p.send(commands...)
	p.awaitAck()
}

// awaitAck returns the offset that is synced.
func (p *scriptedPrimary) awaitAck() (synced int64) {
	p.t.Helper()
	want := p.offset
	p.send("REPLCONF GETACK *")
	for acked := int64(-1); acked < want; {
		if _, err := fmt.Sscanf(p.receive(), "REPLCONF ACK %d FACK %d", &acked, &synced); err != nil || acked > p.offset {
			p.t.Fatalf("the replica acknowledged %d of %d: %v", acked, p.offset, err)
		}
	}
	return synced
}

// awaitHangUp returns the highest offset that the replica acknowledges before it disconnects.
func (p *scriptedPrimary) awaitHangUp() (acked int64) {
	p.t.Helper()
	for {
		request, err := wiretest.ReadReply(p.in)
		if failure, ok := err.(net.Error); ok && failure.Timeout() { //nolint:errorlint // a socket does not wrap it
			p.t.Fatal("the replica stayed connected")
		} else if err != nil {
			return acked
		}
		acked, _ = strconv.ParseInt(request.Texts()[2], 10, 64)
	}
}

// rdbOf returns a file of strings in database 0, each given as key=value.
func rdbOf(pairs ...string) string {
	var file bytes.Buffer
	w := rdb.NewWriter(&file)
	for _, pair := range pairs {
		key, value, _ := strings.Cut(pair, "=")
		_ = w.Entry(&kv.Entry{Key: []byte(key), Value: []byte(value), Meta: kv.Meta{Kind: kv.String}})
	}
	_ = w.Finish()
	return file.String()
}

// rdbWith returns a file of the given records, with no checksum.
func rdbWith(records string) string {
	return "REDIS0014" + records + "\xff\x00\x00\x00\x00\x00\x00\x00\x00"
}

func replicationInfo(t *testing.T, c *wiretest.Conn) map[string]string {
	t.Helper()
	fields := map[string]string{}
	for line := range strings.Lines(do(t, c, "INFO", "replication").Text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
	}
	return fields
}

// awaitReplication waits until a field of INFO replication holds some text.
func awaitReplication(t *testing.T, c *wiretest.Conn, name, text string) {
	t.Helper()
	eventually(t, name+" has "+text, func() bool { return strings.Contains(replicationInfo(t, c)[name], text) })
}

// unfollowedKeys returns what INFO lists, each as its database, a colon and its name.
func unfollowedKeys(t *testing.T, c *wiretest.Conn) string {
	t.Helper()
	fields := replicationInfo(t, c)
	maps.DeleteFunc(fields, func(name, _ string) bool { return !strings.HasPrefix(name, "key_not_followed") })
	return strings.NewReplacer("db=", "", `,key="`, ":", `"`, "").Replace(strings.Join(slices.Sorted(maps.Values(fields)), " "))
}

func expectRefusal(t *testing.T, c *wiretest.Conn, text string, args ...string) {
	t.Helper()
	if got := do(t, c, args...); !got.IsError() || !strings.Contains(got.Text, text) {
		t.Errorf("%q answered %s, want an error with %s", args, got, text)
	}
}
