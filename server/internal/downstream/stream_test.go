package downstream_test

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/commandtest"
	"github.com/yoredb/yore/server/internal/downstream"
	"github.com/yoredb/yore/server/internal/engine"
)

var seeds = flag.Uint64("seeds", 5, "how many seeds the randomised tests try")

// A node is an engine on a fake disk and clock.
type node struct {
	*commandtest.Client
	*downstream.Primary
	t *testing.T
}

func newNode(t *testing.T) *node {
	c := commandtest.New(t)
	n := &node{c, c.Engine.Primary, t}
	values := *c.Engine.Settings()
	values.Dir = t.TempDir()
	c.Engine.SwapSettings(c.Engine.Settings(), &values)
	t.Cleanup(n.Close)
	return n
}

func (n *node) do(args ...string) wiretest.Reply {
	var argv [][]byte
	for _, arg := range args {
		argv = append(argv, []byte(arg))
	}
	n.Tick()
	n.Execute(argv)
	n.WaitForCommits()
	reply, err := wiretest.ReadReply(bufio.NewReader(bytes.NewReader(n.Out.Bytes())))
	if err != nil {
		n.t.Fatal(err)
	}
	n.Out.Truncate(0)
	return reply
}

func (n *node) must(lines ...string) {
	n.t.Helper()
	for _, line := range lines {
		mustDo(n.t, n.do, strings.Fields(line)...)
	}
}

func (n *node) set(change func(*settings.Values)) {
	values := *n.Engine.Settings()
	change(&values)
	n.Engine.SwapSettings(n.Engine.Settings(), &values)
	n.Engine.ApplySettings()
}

// A wire is a replica's end of a link. A pipe has no buffer, so what it has not read has not been sent.
type wire struct {
	net.Conn
	primary *node
	in      *bufio.Reader
	ended   chan struct{}
	at      downstream.Position
	answer  string
	file    []byte // the full copy
}

func (n *node) dial(r downstream.Request) *wire {
	n.t.Helper()
	ours, theirs := net.Pipe()
	w := &wire{Conn: ours, primary: n, in: bufio.NewReader(ours), ended: make(chan struct{}), at: r.From}
	r.AdoptsID = true
	go func() {
		defer close(w.ended)
		n.Serve(theirs, r)
	}()
	n.t.Cleanup(w.hangUp)
	if w.answer = w.line(); strings.HasPrefix(w.answer, "+CONTINUE ") {
		w.at.ID = strings.Fields(w.answer)[1]
		return w
	}
	var size int
	if _, err := fmt.Sscanf(w.answer+" "+w.line(), "+FULLRESYNC %s %d $%d", &w.at.ID, &w.at.Offset, &size); err != nil {
		n.t.Fatalf("the answer is %q: %v", w.answer, err)
	}
	w.file = make([]byte, size)
	if _, err := io.ReadFull(w.in, w.file); err != nil {
		n.t.Fatal(err)
	}
	return w
}

func (w *wire) line() (text string) {
	for text == "" {
		line, err := w.in.ReadString('\n')
		if err != nil {
			w.primary.t.Fatal(err)
		}
		text = strings.TrimSpace(line)
	}
	return text
}

func (w *wire) hangUp() {
	w.Close()
	<-w.ended
}

// read returns the commands up to the end of the stream.
func (w *wire) read() (commands [][]string) {
	w.primary.t.Helper()
	for end, _ := w.primary.Position(); w.at.Offset < end.Offset; {
		commands = append(commands, w.next())
	}
	return commands
}

func (w *wire) next() []string {
	w.primary.t.Helper()
	command, err := wiretest.ReadReply(w.in)
	if err != nil {
		w.primary.t.Fatalf("%v; the log has %s", err, &w.primary.Logged)
	}
	w.at.Offset += int64(len(wiretest.AppendCommand(nil, command.Texts()...)))
	return command.Texts()
}

func (w *wire) expect(want string) {
	w.primary.t.Helper()
	var lines []string
	for _, command := range w.read() {
		lines = append(lines, strings.Join(command, " "))
	}
	if got := strings.Join(lines, "; "); got != want {
		w.primary.t.Fatalf("the stream has\n%.500s, want\n%s", got, want)
	}
}

// expectDropped checks that the link ends for a reason, with nothing more sent.
func (w *wire) expectDropped(reason string) {
	w.primary.t.Helper()
	w.primary.Position()
	<-w.ended
	if rest, _ := io.ReadAll(w.in); len(rest) > 0 || !strings.Contains(w.primary.Logged.String(), reason) {
		w.primary.t.Fatalf("the replica got %.100q, and the log has %s", rest, &w.primary.Logged)
	}
}

// send returns when the primary has dealt with a command.
func (w *wire) send(format string, args ...any) {
	for _, data := range [][]byte{wiretest.AppendCommand(nil, strings.Fields(fmt.Sprintf(format, args...))...), nil} {
		if _, err := w.Write(data); err != nil {
			w.primary.t.Fatal(err)
		}
	}
}

// A mirror applies what a wire carries to a second store.
type mirror struct {
	*node
	applier *engine.Applier
}

func newMirror(t *testing.T, w *wire) *mirror {
	m := &mirror{node: newNode(t)}
	m.applier = m.Engine.OpenApplier("primary")
	t.Cleanup(m.applier.Close)
	m.Engine.DB.Store().SetReplica(true)
	if _, err := rdb.Read(bufio.NewReader(bytes.NewReader(w.file)), time.Unix(0, 0), m); err != nil {
		t.Fatal(err)
	}
	return m
}

func (m *mirror) Aux(string, string) error { return nil }
func (m *mirror) Skip(reason error) error  { return reason }
func (m *mirror) Entry(e *kv.Entry) error  { return m.applier.Put(e) }
func (m *mirror) Library(code string) error {
	return m.apply([]string{"FUNCTION", "LOAD", code})
}

func (m *mirror) apply(commands ...[]string) error {
	for _, command := range commands {
		var argv [][]byte
		for _, word := range command {
			argv = append(argv, []byte(word))
		}
		if err := m.applier.Apply(argv); err != nil {
			return fmt.Errorf("%.100q: %w", command, err)
		}
	}
	return m.applier.Wait()
}

// catchUp applies the rest of the stream, and compares the two stores.
func (m *mirror) catchUp(w *wire) error {
	want := contents(m.t, w.primary.do, true)
	theirs, _ := w.primary.Fake.Clock.Read()
	ours, _ := m.Fake.Clock.Read()
	m.Fake.Clock.Advance(time.Duration(theirs - ours))
	commands := w.read()
	if err := m.apply(commands...); err != nil {
		return err
	}
	if text := difference(want, contents(m.t, m.do, true)); text != "" {
		return fmt.Errorf("%safter %.100q", text, commands[max(len(commands)-30, 0):])
	}
	return nil
}

func TestTheStreamRebuildsTheData(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			p := newNode(t)
			if seed%3 == 2 {
				p.must("CONFIG SET maxmemory-policy allkeys-lru capacity 9")
			}
			load := newWorkload(seed, p.do, slices.Concat(writes, fieldWrites), []string{"5", "40", "9000000"})
			run := func(steps int) {
				for range steps {
					p.Fake.Clock.Advance(time.Millisecond)
					if load.step(); load.IntN(50) == 0 {
						p.Engine.DB.Store().Sweep()
					}
				}
			}
			run(200)
			w := p.dial(downstream.Request{})
			m := newMirror(t, w)
			for range 100 {
				run(10)
				if err := m.catchUp(w); err != nil {
					t.Fatalf("%v\nwhich came of\n%s", err, strings.Join(load.sent, "\n"))
				}
			}
		})
	}
}

func TestLargeValuesArriveByStreamAndByCopy(t *testing.T) {
	p := newNode(t)
	early := p.dial(downstream.Request{})
	writeLargeValues(t, p.do, true)
	for _, w := range []*wire{p.dial(downstream.Request{}), early} {
		if err := newMirror(t, w).catchUp(w); err != nil {
			t.Fatal(err)
		}
	}
	p.must("HSET Hash f v", "XACK Stream g 1", "SETRANGE String 9 x", "RENAME List other", "MOVE Set 1")
	early.expect("SELECT 0; HSET Hash f v; XACK Stream g 1-0; SETRANGE String 9 x; MULTI; RENAME List other; DEL List; EXEC; " +
		"SELECT 1; MULTI; DEL Set; SELECT 0; MOVE Set 1; DEL Set; EXEC")
}

func TestACommitIsOneTransaction(t *testing.T) {
	p := newNode(t)
	w := p.dial(downstream.Request{})
	p.must("SET a 1", "GET a", "NOW", "MSET a 2 b 3", "PUBLISH news hello", "MULTI", "INCR a", "EXEC", "FLUSHALL")
	w.expect("SELECT 0; SET a 1; MULTI; SET a 2; SET b 3; EXEC; PUBLISH news hello; PING yore:incr; SET a 3; FLUSHALL")
}

func TestACopyHasTheLowestVersionThatHoldsTheData(t *testing.T) {
	p := newNode(t)
	for _, step := range [][2]string{
		{"SETRANGE a 200000 x", "REDIS0009"}, {"HSET h f v", "REDIS0009"}, {"XADD s 1 f v", "REDIS0010"}, {"HEXPIRE h 9 FIELDS 1 f", "REDIS0012"},
	} {
		p.must(step[0])
		w := p.dial(downstream.Request{Handshake: downstream.Handshake{CopyOnly: true}})
		if newMirror(t, w); !bytes.HasPrefix(w.file, []byte(step[1])) {
			t.Errorf("after %s, the copy starts %.9s", step[0], w.file)
		}
		if <-w.ended; p.Streaming() {
			t.Error("writes are still gathered after a copy")
		}
	}
}

func TestAReplicaResumesWhileTheBacklogLasts(t *testing.T) {
	p := newNode(t)
	p.must("CONFIG SET repl-backlog-size 16kb")
	w := p.dial(downstream.Request{})
	p.must("SET a 1")
	w.expect("SELECT 0; SET a 1")
	w.hangUp()
	p.must("SET a 2")
	for _, from := range []downstream.Position{{ID: "other", Offset: w.at.Offset}, {ID: w.at.ID, Offset: 1 << 40}, {ID: w.at.ID, Offset: -1}} {
		other := p.dial(downstream.Request{From: from})
		if other.hangUp(); other.file == nil {
			t.Errorf("%v was resumed", from)
		}
	}
	w = p.dial(downstream.Request{From: w.at})
	w.expect("SET a 2")
	w.hangUp()

	p.must("SET a " + strings.Repeat("x", 40<<10))
	if _, streaming := p.Position(); streaming {
		t.Error("writes are still gathered, though no replica can resume")
	}
	if w = p.dial(downstream.Request{From: w.at}); w.file == nil {
		t.Error("a replica resumed across a gap")
	}
}

func TestAPromotedServerContinuesItsPrimarysStream(t *testing.T) {
	p := newNode(t)
	own := p.dial(downstream.Request{})
	p.must("SET a 1")
	own.expect("SELECT 0; SET a 1")
	own.hangUp()
	p.Continue("old", 5000)
	p.must("SET a 2")

	w := p.dial(downstream.Request{From: downstream.Position{ID: "old", Offset: 5000}})
	w.expect("SELECT 0; SET a 2")
	if own = p.dial(downstream.Request{From: own.at}); own.file != nil || own.next()[0] != "SELECT" {
		t.Errorf("its own replica got %s", own.answer)
	}
	for _, from := range []downstream.Position{{ID: "old", Offset: 4999}, {ID: "old", Offset: 5001}, {ID: w.at.ID, Offset: 4999}} {
		if p.dial(downstream.Request{From: from}).file == nil {
			t.Errorf("%v was resumed", from)
		}
	}
}

func TestWhatForcesANewCopy(t *testing.T) {
	for reason, cause := range map[string]func(*node){
		"LOAD replaced": func(p *node) { p.must("LOAD") },
		"was rebuilt":   func(p *node) { p.do("EXPLODE", "a", "b"); p.must("GET a") },
		"could not be written": func(p *node) {
			p.Fake.Disk.FailWith(func(op, _ string) error { return command.IfElse(op == "write", errors.New("no disk"), nil) })
			p.do("SET", "a", "lost")
			p.Position()
			p.Fake.Disk.FailWith(nil)
		},
		"more was written at once": func(p *node) {
			p.must("CONFIG SET repl-backlog-size 16kb")
			p.set(func(v *settings.Values) { v.OutputLimits.Replica.Hard = 50 << 10 })
			p.must("SET a " + strings.Repeat("x", 60<<10))
		},
	} {
		t.Run(reason, func(t *testing.T) {
			p := newNode(t)
			p.must("SET a 1", "SAVE")
			w := p.dial(downstream.Request{})
			cause(p)
			w.expectDropped(reason)
			if w = p.dial(downstream.Request{From: w.at}); w.file == nil {
				t.Fatal("the replica resumed")
			}
			if err := newMirror(t, w).catchUp(w); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestASlowReplicaIsDropped(t *testing.T) {
	for reason, limit := range map[string]settings.OutputLimit{
		"fell behind":   {Hard: 50 << 10},
		"stayed behind": {Soft: 50 << 10, SoftFor: time.Second},
	} {
		p := newNode(t)
		p.must("CONFIG SET repl-backlog-size 16kb")
		p.set(func(v *settings.Values) { v.OutputLimits.Replica = limit })
		slow, quick := p.dial(downstream.Request{}), p.dial(downstream.Request{})
		for range 6 {
			p.must("SET a " + strings.Repeat("x", 10<<10))
			quick.read()
		}
		p.Fake.Clock.Advance(2 * time.Second)
		p.Housekeep()
		if slow.expectDropped(reason); len(p.Status().Replicas) != 1 {
			t.Errorf("the replicas are %v", p.Status().Replicas)
		}
	}
}

func TestPingsAndSilence(t *testing.T) {
	p := newNode(t)
	p.Housekeep()
	w := p.dial(downstream.Request{})
	p.Fake.Clock.Advance(10 * time.Second)
	p.Housekeep()
	w.expect("PING")
	p.Fake.Clock.Advance(61 * time.Second)
	p.Housekeep()
	w.expectDropped("acknowledged nothing")
}

func TestAcknowledgementsAreCounted(t *testing.T) {
	p := newNode(t)
	check := func(line, want string) {
		t.Helper()
		if got := doer(p.do).line(line).String(); !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", line, got, want)
		}
	}
	w := p.dial(downstream.Request{})
	p.must("CONFIG SET min-replicas-to-write 1", "GET a", "MULTI", "GET a", "EXEC")
	check("SET a 1", "NOREPLICAS")
	check("EVAL redis.call('DEL','a') 0", "NOREPLICAS")
	w.send("REPLCONF ACK %d", w.at.Offset)
	p.must("SET a 1")
	check("WAIT 1 0", "0")
	w.read()
	w.send("REPLCONF ACK %d FACK 0", w.at.Offset+1) // which it cannot have
	check("WAIT 1 0", "0")
	w.send("REPLCONF ACK %d FACK 0", w.at.Offset)
	check("WAIT 1 0", "1")
	check("WAITAOF 0 1 0", "0]")
	w.send("REPLCONF ACK %d FACK %[1]d", w.at.Offset)
	check("WAITAOF 0 1 0", "1]")

	p.must("MULTI", "SET a 2")
	p.Fake.Clock.Advance(12 * time.Second)
	p.Housekeep()
	check("EXEC", "NOREPLICAS")
	p.must("CONFIG SET min-replicas-max-lag 0", "SET a 2")
}
