package shell

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// elsewhere runs a line on another connection, and waits for the person's to notice a kill.
func elsewhere(t *testing.T, p *person, to Server) func(string) {
	return func(line string) {
		script(t, to, Raw, line)
		for open := strings.Contains(line, "KILL"); open; {
			_, open = <-p.session.conn.replies
		}
	}
}

const kill = "!CLIENT KILL TYPE normal"

func TestReconnectingKeepsTheState(t *testing.T) {
	to := serve(t, "pw")
	admin := to
	admin.Password, to.DB = "pw", 1
	p := newPerson(t, to, "")
	p.meanwhile = elsewhere(t, p, admin)
	same(t, p.types(t, "AUTH", "pw", "HSET h a 1", "CLIENT SETNAME me", "MULTI", "SELECT 2", "HSET h b 2", "EXEC",
		kill, "HGETALL h", "CLIENT GETNAME", "SELECT 1", "HKEYS h", "RESET", "PING"), `
(the server wants a password; AUTH alone asks for it without showing it)
~[1]> AUTH
Password: OK
~[1]> HSET h a 1
(integer) 1
~[1]> CLIENT SETNAME me
OK
~[1]> MULTI
OK
~[1](TX)> SELECT 2
QUEUED
~[1](TX)> HSET h b 2
QUEUED
~[1](TX)> EXEC
1) OK
2) (integer) 1
~[2]> HGETALL h
(the connection was closed; reconnecting)
1# "b" => "2"
~[2]> CLIENT GETNAME
"me"
~[2]> SELECT 1
OK
~[1]> HKEYS h
1) "a"
~[1]> RESET
RESET
~> PING
(error) NOAUTH Authentication required.`)
}

func TestAChangedPasswordCanBeGiven(t *testing.T) {
	to := serve(t, "old")
	to.Password = "old"
	p := newPerson(t, to, "")
	p.meanwhile = elsewhere(t, p, to)
	same(t, p.types(t, "!CONFIG SET requirepass new\n"+kill[1:], "PING", "AUTH new", "PING"), `
~> PING
(the connection was closed; reconnecting)
(error) the server at ~ refused the user or the password
~> AUTH new
OK
~> PING
PONG`)
}

func TestABrokenTransactionIsNeverExecuted(t *testing.T) {
	to := serve(t, "")
	for _, lines := range [][]string{
		{"MULTI", "SET a 1", kill, "SET b 1", "EXEC"},
		{"MULTI", "SET a", kill, "SET b 1", "EXEC"},
		{"WATCH a", kill, "MULTI", "SET b 1", "EXEC"},
		{"MULTI", `SET a "1`, "SET b 1", "EXEC"},
	} {
		p := newPerson(t, to, "")
		p.meanwhile = elsewhere(t, p, to)
		_, end, _ := strings.Cut(p.types(t, append(lines, "DBSIZE")...), "EXEC\n")
		same(t, end, "(error) EXECABORT Transaction discarded because a part of it, or its WATCH, was lost.\n~> DBSIZE\n(integer) 0")
	}
}

// onOutput calls a function when a text is written.
type onOutput struct {
	io.Writer
	when map[string]func()
}

func (w onOutput) Write(b []byte) (int, error) {
	for text, do := range w.when {
		if strings.Contains(string(b), text) {
			do()
		}
	}
	return w.Writer.Write(b)
}

func TestCtrlCEndsAStream(t *testing.T) {
	to := serve(t, "")
	p := newPerson(t, to, "")
	p.out = onOutput{p, map[string]func(){
		`"subscribe"`: func() { script(t, to, Raw, `PUBLISH news "hi\x1b"`) },
		`"message"`:   func() { p.ctrlC() },
	}}
	same(t, p.types(t, "SUBSCRIBE news", "GET k"), `
~> SUBSCRIBE news
1) "subscribe"
2) "news"
3) (integer) 1
(listening; Ctrl-C stops)
1) "message"
2) "news"
3) "hi\x1b"
~> GET k
(nil)`)
}

func TestCtrlCEndsAWait(t *testing.T) {
	to := serve(t, "")
	p := newPerson(t, to, "")
	p.meanwhile = func(string) {
		go func() {
			for !strings.Contains(script(t, to, Raw, "INFO clients"), "blocked_clients:1") && t.Context().Err() == nil {
				time.Sleep(time.Millisecond)
			}
			p.ctrlC()
		}()
	}
	same(t, p.types(t, "SELECT 3", "!", "BLPOP q 0", "ECHO next"), `
~> SELECT 3
OK
~[3]> BLPOP q 0
(stopped waiting; the command may still have run)
~[3]> ECHO next
"next"`)
}

func TestClearAsksFirst(t *testing.T) {
	out := newPerson(t, serve(t, ""), "").types(t, "SET k 1", "clear", "", "DBSIZE", "clear", "y", "DBSIZE")
	if _, after, _ := strings.Cut(out, "(integer) 1"); !strings.Contains(after, "(integer) 0") {
		t.Errorf("want one key after no and none after yes:\n%s", out)
	}
}

func TestPasswordsStayOutOfTheHistory(t *testing.T) {
	to, path := serve(t, "SECRET"), filepath.Join(t.TempDir(), "history")
	newPerson(t, to, path).types(t, "SECRET", "GET SECRET", "auth SECRET", "PING", "AUHT SECRET", `"AUTH" SECRET`, `AUTH "SECRET`,
		"HELLO 3 AUTH default SECRET", "ACL SETUSER u >SECRET", "ACL SETUSR u >SECRET", "CONFIG SET timeout 0 requirepass SECRET",
		"CONFIG SET requirepas SECRET", "CONFIG SET masterauth SECRET", " SET k SECRET", "CONFIG SET timeout 0", "GET")
	to.Password = "SECRET"
	next := newPerson(t, to, path)
	next.types(t)
	if want := []string{"PING", "CONFIG SET timeout 0", "GET"}; !slices.Equal(next.recalled, want) {
		t.Errorf("recalled %q, want %q", next.recalled, want)
	}
}

func TestTheHistoryFileIsTrimmed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "history")
	if err := os.WriteFile(path, []byte(strings.Repeat("old\n", 1000)+strings.Repeat("new\n", 1000)), 0o600); err != nil {
		t.Fatal(err)
	}
	lines, err := historyFile(path).load()
	if data, _ := os.ReadFile(path); err != nil || len(lines) != 1000 || string(data) != strings.Repeat("new\n", 1000) {
		t.Errorf("loaded %d lines, left %d bytes: %v", len(lines), len(data), err)
	}
}

func TestHelpAndCompletionComeFromTheServer(t *testing.T) {
	p := newPerson(t, serve(t, ""), "")
	same(t, p.types(t, "help getat", "help slowlog get", "help nope", "mset k"), `
~> help getat
GETAT key <time | VERSION version>
    Read a string as it was at a time or a version.
~> help slowlog get
SLOWLOG GET [count]
    Give the latest slow commands: 10 unless told, and all for -1.
~> help nope
(error) there is no command or group "nope": HELP lists them
~> mset k
(error) ERR wrong number of arguments for 'mset' command
usage: MSET key value [key value ...]`)

	for typed, want := range map[string]string{
		"hist": "history ", "REWI": "REWIND ", "slowlog ": "GET,HELP,LEN,RESET", "history é co": "count ", "history ": "",
		"help @hi": "@history ", "asof -5m hgeta": "hgetall ", `set k "a n`: "", "nope ": "",
	} {
		if _, got, _ := p.manual.complete(typed, len([]rune(typed))); strings.Join(got, ",") != want {
			t.Errorf("%q completes to %q, want %q", typed, got, want)
		}
	}
}
