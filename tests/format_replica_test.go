package tests

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

const fixtureReplicationID = "0123456789abcdef0123456789abcdef01234567"

func TestReleasedReplicaResumes(t *testing.T) {
	fixtures := fixturesOf(format.V2)
	work, primary := workOn(t, fixtures, "replica"), newScriptedPrimary(t)
	// The port that the folder names may be anyone's by now.
	role := filepath.Join(work.dir, "yore-data", "role.json")
	writeFile(t, role, regexp.MustCompile(`\d+"`).ReplaceAllString(readFile(t, role), primary.port()+`"`))
	work.run(0, "check")

	c := work.serve(keepAll...).dial()
	psync := primary.accept()
	primary.send("+CONTINUE\r\n")
	awaitInfo(c, "master_link_status", "up")
	answersAsRecorded(c, fixtures, "replica")
	primary.offset, _ = strconv.Atoi(rig.InfoField(c.do("INFO replication").Text, "slave_repl_offset"))
	if want := fmt.Sprint("PSYNC ", fixtureReplicationID, " ", primary.offset+1); psync != want {
		t.Errorf("the replica sent %s, want %s", psync, want)
	}
	primary.stream(c, "SET resumed 1")
	c.expect("GET resumed", `"1"`) // in the database that the stream had selected
}

// writeReplica leaves a position, unseen spans and keys that are not followed, both in a snapshot and in
// the log after it, and the marker of an undo.
func writeReplica(f *fixture) {
	f.use(f.serve())
	primary := newScriptedPrimary(f.t)
	f.write("REPLICAOF 127.0.0.1 " + primary.port())
	primary.sendEmptyCopy(strings.Repeat("a", len(fixtureReplicationID)))
	primary.stream(f.conn, "SELECT 0", "SET lost 1")
	primary.sendEmptyCopy(fixtureReplicationID)
	primary.stream(f.conn, "SELECT 3", "SET count 100", "JSON.SET early $ 1", "JSON.SET followed $ 1")
	f.write("SAVE", "SELECT 3")

	from := f.conn.do("NOW").Text
	primary.stream(f.conn, "DECRBY count 30", "INCRBY count 5", "JSON.SET late $ 1", "SET followed again")
	undo := "UNDO " + from + " " + f.conn.do("NOW").Text + " COMMAND decrby DRYRUN"
	write := f.conn.do(undo + " WITHDUMPS").Field("writes").Elems[0].Texts()
	primary.streamWords(f.conn, []string{"MULTI"}, []string{"SET", "count", write[1]}, []string{"RESTORE", "count", "0", write[4], "REPLACE"}, []string{"EXEC"})
	f.awaitCompression()
	f.record(f.path, "SELECT 0", "HISTORY lost", "SELECT 3", "GETV count", "HISTORY count", undo, "INFO replication")
	f.srv.Kill()
	f.keep()
}

// A scriptedPrimary sends one replica whatever its test says, such as the commands of a module.
type scriptedPrimary struct {
	t        *testing.T
	listener *net.TCPListener
	link     net.Conn
	offset   int
}

func newScriptedPrimary(t *testing.T) *scriptedPrimary {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return &scriptedPrimary{t: t, listener: listener}
}

func (p *scriptedPrimary) port() string { return strconv.Itoa(p.listener.Addr().(*net.TCPAddr).Port) }

// accept ends any earlier link, agrees to all that the replica says on the next, and returns its PSYNC.
func (p *scriptedPrimary) accept() string {
	if p.link != nil {
		check(p.t, p.link.Close())
	}
	deadline := time.Now().Add(rig.Patience)
	check(p.t, p.listener.SetDeadline(deadline))
	link, err := p.listener.Accept()
	check(p.t, err)
	p.t.Cleanup(func() { _ = link.Close() })
	p.link = link
	check(p.t, link.SetReadDeadline(deadline))
	for in := bufio.NewReader(link); ; p.send("+OK\r\n") {
		command, err := wiretest.ReadReply(in)
		check(p.t, err)
		if text := strings.Join(command.Texts(), " "); strings.HasPrefix(text, "PSYNC") {
			return text
		}
	}
}

func (p *scriptedPrimary) send(text string) {
	_, err := io.WriteString(p.link, text)
	check(p.t, err)
}

func (p *scriptedPrimary) sendEmptyCopy(id string) {
	const rdb = "REDIS0010\xff\x00\x00\x00\x00\x00\x00\x00\x00"
	p.accept()
	p.offset += 1000
	p.send(fmt.Sprintf("+FULLRESYNC %s %d\r\n$%d\r\n%s", id, p.offset, len(rdb), rdb))
}

// stream sends commands, and waits until the replica has applied them.
func (p *scriptedPrimary) stream(replica conn, commands ...string) {
	for _, command := range commands {
		p.streamWords(replica, strings.Fields(command))
	}
}

func (p *scriptedPrimary) streamWords(replica conn, commands ...[]string) {
	for _, words := range commands {
		text := repeatCommand(1, words...)
		p.send(text)
		p.offset += len(text)
	}
	awaitInfo(replica, "slave_repl_offset", strconv.Itoa(p.offset))
}
