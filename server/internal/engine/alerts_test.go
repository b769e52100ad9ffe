package engine_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/server/internal/command/commandtest"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

func TestAPauseJudgesExecByItsCommands(t *testing.T) {
	b := commandtest.New(t)
	var held bool
	b.Peer = engine.BlockingPeer{OnBlock: func() {
		held = true
		b.Engine.UnpauseClients()
	}}
	for queued, want := range map[string]bool{"SET k v": true, "EVAL return(1) 0": true, "PUBLISH c m": true, "GET k": false} {
		held = false
		b.Send("MULTI", queued)
		b.Engine.PauseClients(time.Hour, false)
		b.Send("EXEC")
		b.Engine.UnpauseClients()
		if b.Expect("OK", "QUEUED", "["); held != want {
			t.Errorf("the EXEC of %s was held: %t", queued, held)
		}
	}
}

func TestCachingCoversACommandThatWasPaused(t *testing.T) {
	b := commandtest.New(t)
	b.Peer = engine.BlockingPeer{OnBlock: b.Engine.UnpauseClients}
	b.Send("CLIENT TRACKING on OPTIN", "CLIENT CACHING yes")
	b.Engine.PauseClients(time.Hour, true)
	b.Send("GET cached", "GET other")
	b.Expect("OK", "OK", "(nil)", "(nil)")
	if keys := b.Engine.TrackedKeys.Stats().Keys; keys != 1 {
		t.Fatalf("%d keys are tracked", keys)
	}
}

func TestNoScriptWritesWhileFrozen(t *testing.T) {
	const script = "EVAL redis.call('set','k','v') 0"
	b := commandtest.New(t)
	b.Engine.Freeze()
	b.Send(script, "MULTI", script, "EXEC", "MULTI", "EVAL_RO return(1) 0", "EXEC", "EXISTS k")
	b.Expect("(error) READONLY", "OK", "QUEUED", "(error) EXECABORT Transaction discarded because of: READONLY",
		"OK", "QUEUED", "[(integer) 1]", "(integer) 0")
}

func TestNoWaiterWritesWhileFrozen(t *testing.T) {
	b := commandtest.New(t)
	var out resp.Writer
	blocked := make(chan struct{})
	waiter := b.Engine.Open(&out, b.Origin, engine.BlockingPeer{OnBlock: func() { close(blocked) }})
	defer waiter.Close()
	var running sync.WaitGroup
	running.Go(func() { waiter.Execute(commandtest.Argv("BLPOP q 0")) })
	<-blocked

	b.FreezeAfterCommand()
	b.Send("RPUSH q job", "LLEN q")
	running.Wait()
	b.Expect("(integer) 1", "(integer) 1")
	if reply := string(out.Bytes()); !strings.HasPrefix(reply, "-READONLY") {
		t.Fatalf("BLPOP answered %q", reply)
	}
}

func TestAReplicaJudgesExecByItsCommands(t *testing.T) {
	b := commandtest.New(t)
	b.Engine.SetReplica(true)
	b.Send("CONFIG SET replica-serve-stale-data no")
	b.Expect("OK")
	for _, test := range []struct {
		state        stats.LinkState
		queued, want string
	}{
		{stats.LinkUp, "GET k", "[(nil)]"},
		{stats.LinkCopying, "GET k", "(error) LOADING"},
		{stats.LinkDown, "GET k", "(error) EXECABORT Transaction discarded because of: MASTERDOWN"},
		{stats.LinkCopying, "SELECT 0", "[OK]"},
	} {
		b.Engine.SetLinkState(stats.LinkUp)
		b.Send("MULTI", test.queued)
		b.Engine.SetLinkState(test.state)
		b.Send("EXEC")
		b.Expect("OK", "QUEUED", test.want)
	}
}

func TestAScriptReadsNoStaleData(t *testing.T) {
	b := commandtest.New(t)
	b.Send("SET k v", "CONFIG SET replica-serve-stale-data no")
	b.Expect("OK", "OK")
	b.Engine.SetReplica(true)
	const allowStale = "#!lua flags=no-writes,allow-stale\n"
	for _, test := range []struct {
		state        stats.LinkState
		script, want string
	}{
		{stats.LinkUp, "return redis.call('get', 'k')", `"v"`},
		{stats.LinkDown, "return 1", "(error) MASTERDOWN"},
		{stats.LinkDown, "#!lua flags=no-writes\nreturn 1", "(error) MASTERDOWN"},
		{stats.LinkDown, allowStale + "return redis.call('echo', 'k')", `"k"`},
		{stats.LinkDown, allowStale + "return redis.call('get', 'k')", "(error) ERR Can not execute the command on a stale replica"},
	} {
		b.Engine.SetLinkState(test.state)
		b.Execute([][]byte{[]byte("EVAL"), []byte(test.script), []byte("0")})
		b.Expect(test.want)
	}
}
