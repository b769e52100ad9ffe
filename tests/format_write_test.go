package tests

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/tests/internal/rig"
)

var fixtureDir = flag.String("write-fixtures", "", "a folder in which to write a sample of each file format")

// lastReleasedFormat guards the fixtures of that format, and of those before it, from being rewritten.
const lastReleasedFormat = format.V2

func TestWriteFixtures(t *testing.T) {
	if *fixtureDir == "" {
		t.Skip("needs -write-fixtures")
	}
	dir, err := filepath.Abs(*fixtureDir)
	check(t, err)
	if format.Latest > lastReleasedFormat && filepath.Clean(*fixtureDir) == fixturesOf(format.Latest) {
		check(t, os.RemoveAll(dir))
	}
	if err := os.Mkdir(dir, 0o750); err != nil {
		t.Fatalf("only the fixtures of an unreleased format are overwritten: %v", err)
	}
	for name, write := range map[string]func(*fixture){
		"single": writeSingle, "unlogged": writeUnlogged, "node": writeNode, "moved": writeMoved, "compressed": writeCompressed,
		"large": writeLarge, "databases": writeDatabases, "undone": writeUndone, "replica": writeReplica, "shipped": writeShipped,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			write(&fixture{workDir: newWorkDir(t), path: filepath.Join(dir, name)})
		})
	}
}

func writeSingle(f *fixture) {
	f.use(f.serve())
	f.write("SET flushed 1", "FLUSHALL", "SET secret hunter2", "SELECT 3", "SET gone 1", "FLUSHDB", "SET other 3", "SELECT 0")
	f.createAll()
	f.write("SAVE", "FORGET secret")
	f.await("history_forget_pending", "0")
	f.changeAll()
	f.awaitCompression()
	eventually(f.t, "there are indexes", func() bool { return len(f.files("log-*.idx")) > 0 && len(f.files("snapshot-*.idx")) > 0 })
	f.record(f.path, slices.Concat(sampleValues, sampleMetadata(), f.samplePast(), []string{
		"HISTORY flushed", "HISTORY secret", "SELECT 3", "GETV other", "HISTORY gone",
	})...)

	export := filepath.Join(filepath.Dir(f.path), "export")
	f.run(0, "export", "--from", "redis://"+f.srv.Addr(), export+".jsonl")
	f.record(export, slices.Concat([]string{"SELECT 3", "GET other", "SELECT 0"}, sampleValues)...)
	f.srv.Kill()
	f.keep()
}

func writeUnlogged(f *fixture) {
	f.use(f.serve("--appendonly", "no"))
	f.createAll()
	f.changeAll()
	f.record(f.path, slices.Concat(sampleValues, sampleMetadata())...)
	f.srv.stop()
	f.keep()
}

// writeCompressed leaves a history that is all compressed, and whose first snapshot has keys.
func writeCompressed(f *fixture) {
	f.use(f.serve("--appendonly", "no"))
	f.createAll()
	f.srv.stop()
	f.use(f.serve())
	f.created = f.conn.do("NOW").Text
	f.changeAll()
	f.write("SAVE")
	f.awaitCompression()
	f.record(f.path, slices.Concat(sampleValues, sampleMetadata(), f.samplePast())...)
	f.srv.Kill()
	f.keep()
}

// writeLarge leaves values that are logged in pieces, a rename by reference, and one whose source is erased.
func writeLarge(f *fixture) {
	f.use(f.serve())
	f.write("SETRANGE zeros 1100000 end", "COPY zeros draft", "RENAME draft text", "APPEND text !",
		"RPUSH secret first "+strings.Repeat(strings.Repeat("x", 60_000)+" ", 18)+"last", "RENAME secret list", "RPUSH list later")
	renamed := f.conn.do("NOW").Text
	f.write("FORGET secret", "DEL zeros text list", "SAVE")
	f.await("history_forget_pending", "0")
	f.awaitCompression()
	reads := []string{"HISTORY secret"}
	for _, read := range []string{"STRLEN text", "GETRANGE text -5 -1", "LLEN list", "LINDEX list 0", "LRANGE list -2 -1", "DBSIZE"} {
		reads = append(reads, "ASOF "+renamed+" "+read)
	}
	f.record(f.path, reads...)
	f.srv.Kill()
	f.keep()
}

// writeDatabases adopts a file of Redis's, and then uses the databases at each change of their encoding.
func writeDatabases(f *fixture) {
	check(f.t, os.Mkdir(filepath.Join(f.dir, "yore-data"), 0o750))
	writeFile(f.t, filepath.Join(f.dir, "yore-data", "appendonly.aof"), repeatCommand(1, "SELECT", "16")+repeatCommand(1, "SET", "adopted", "1"))
	f.use(f.serve(allDatabases...))
	each := func(commands ...string) (all []string) {
		for _, db := range []string{"15", "16", "253", "254", "255", "16383"} {
			all = append(append(all, "SELECT "+db), commands...)
		}
		return all
	}
	f.write(each("SET text a", "RPUSH list a")...)
	then := f.conn.do("NOW").Text
	f.write("FLUSHDB", "SAVE")
	f.write(each("APPEND text b")...)
	f.write("SELECT 255", "MOVE list 16383", "SWAPDB 16 300")
	f.awaitCompression()
	f.record(f.path, append(each("DBSIZE", "GETV text", "HISTORY list", "ASOF "+then+" GET text"), "SELECT 300", "GET adopted")...)
	f.srv.Kill()
	f.keep()
}

// writeUndone leaves the notes of two undos: one in compressed history, and one in the newest log.
func writeUndone(f *fixture) {
	f.use(f.serve())
	var reads []string
	for _, n := range []string{"1", "2"} {
		f.write("SAVE", "SET count"+n+" 100", "RPUSH list"+n+" a b a c", "SET text"+n+" good", "CLIENT SETNAME bad")
		from := f.conn.do("NOW").Text
		f.write("DECRBY count"+n+" 30", "LREM list"+n+" 1 a", "LSET list"+n+" 0 x", "RPUSH list"+n+" a", "SET new"+n+" 1", "SET text"+n+" bad",
			"CLIENT SETNAME shop", "INCRBY count"+n+" 5", "RPUSH list"+n+" a", "SET text"+n+" later")
		undo := "UNDO " + from + " " + f.conn.do("NOW").Text + " CLIENT *@bad"
		done := f.conn.do(undo)
		if done.Field("keys").Int != 3 {
			f.t.Fatalf("%s: %v", undo, done)
		}
		reads = append(reads, "GET count"+n, "LRANGE list"+n+" 0 -1", "HISTORY list"+n, "HISTORY new"+n, undo+" DRYRUN",
			"UNDO "+done.Field("before").Text+" "+f.conn.do("NOW").Text+" COMMAND undo DRYRUN")
	}
	f.awaitCompression()
	f.record(f.path, reads...)
	f.srv.Kill()
	f.keep()
}

// writeNode leaves Raft a snapshot, and after it entries of commits and of a job.
func writeNode(f *fixture) {
	f.use(f.fixtureNode())
	check(f.t, rig.Form(*binary, 0, f.srv.Server))
	f.createAll()
	eventually(f.t, "Raft has a snapshot", func() bool {
		return strings.Contains(readFile(f.t, f.newest("raft/raft-state.json")), `"snapshot"`)
	})
	check(f.t, rig.Operate(*binary, "snapshot", f.srv.Addr()))
	f.changeAll()
	f.awaitCompression()
	f.record(f.path, slices.Concat(sampleValues, sampleMetadata(), f.samplePast())...)
	f.srv.Kill()
	f.keep()
}

// writeMoved keeps the second of three shards, which got slots from the first and gave some to the third.
func writeMoved(f *fixture) {
	first, second, third := newWorkDir(f.t).fixtureNode(), f.fixtureNode(), newWorkDir(f.t).fixtureNode()
	check(f.t, rig.Form(*binary, 0, first.Server))
	f.use(first)
	var keys []string
	for i := range 30 {
		keys = append(keys, fmt.Sprint("key:", i))
		f.write("RPUSH "+keys[i]+" a", "RPUSH "+keys[i]+" b")
	}
	then := f.conn.do("NOW").Text
	grow := func(by *server) {
		check(f.t, rig.Operate(*binary, "scale", first.Addr(), "--add", by.Addr(), "--yes"))
	}
	elsewhere := func(key string) bool { return strings.HasPrefix(f.conn.do("EXISTS "+key).Text, "MOVED") }

	grow(second)
	f.use(second)
	keys = slices.DeleteFunc(keys, elsewhere)
	for _, key := range keys {
		f.write("RPUSH " + key + " c")
	}
	grow(third)
	kept := slices.DeleteFunc(slices.Clone(keys), elsewhere)
	if len(kept) == 0 || len(kept) == len(keys) {
		f.t.Fatalf("of %v the shard kept %v; want some but not all", keys, kept)
	}
	reads := []string{"DBSIZE", "ASOF " + then + " DBSIZE"}
	for _, key := range kept {
		reads = append(reads, "LRANGE "+key+" 0 -1", "HISTORY "+key, "ASOF "+then+" LRANGE "+key+" 0 -1")
	}
	f.await("history_forget_pending", "0") // what has left is erased
	f.awaitCompression()
	f.record(f.path, reads...)
	second.Kill()
	f.keep()
}

// The samples ask nothing whose answer depends on the day, or on the order of a hash or set.
var (
	sampleKeys   = []string{"text", "bytes", "lease", "deleted", "bits", "hll", "hash", "list", "set", "ints", "zset", "stream", "fields"}
	sampleValues = []string{
		"DBSIZE", "GET text", "GET bytes", "PEXPIRETIME lease", "PEXPIRETIME hash", "GET deleted", "GET bits", "PFCOUNT hll",
		"HLEN hash", "HMGET hash a b c", "LRANGE list 0 -1", "SCARD set", "SMISMEMBER set x y z", "SMEMBERS ints",
		"ZRANGE zset 0 -1 WITHSCORES", "XRANGE stream - +", "XPENDING stream workers",
		"HMGET fields a b c d", "HPEXPIRETIME fields FIELDS 4 a b c d", "FCALL hello 0",
	}
)

// sampleMetadata asks what an export does not keep.
func sampleMetadata() (reads []string) {
	for _, key := range sampleKeys {
		reads = append(reads, "VERSION "+key)
	}
	return append(reads, "XINFO STREAM stream FULL")
}

func (f *fixture) samplePast() (reads []string) {
	for _, key := range sampleKeys {
		reads = append(reads, "HISTORY "+key)
	}
	for _, read := range sampleValues[:len(sampleValues)-1] { // ASOF runs no function
		reads = append(reads, "ASOF "+f.created+" "+read)
	}
	return append(reads, "GETAT text VERSION 1", "CHANGES "+f.created+" COUNT 5 WITHVALUES", "ACTIVITY "+f.created+" now BY PREFIX")
}

// A fixture is a data folder in the making.
type fixture struct {
	*workDir
	path    string // where it is to be kept
	srv     *server
	conn    conn
	created string // the time after createAll
}

func (s *workDir) fixtureNode() *server { return s.killAtEnd(rig.ServeNode(s.command("serve"))) }

func (f *fixture) use(srv *server) {
	f.srv, f.conn = srv, srv.dial()
	f.write("CLIENT SETNAME shop")
}

func (f *fixture) write(commands ...string) {
	f.t.Helper()
	for _, command := range commands {
		if reply := f.conn.do(command); reply.IsError() {
			f.t.Fatalf("%s: %v", command, reply)
		}
	}
}

func (f *fixture) createAll() {
	f.write("SET text héllo", "SET bytes \x00\xff\x01", "SET lease held PXAT 7258118400000", "SET deleted soon", "SETBIT bits 9 1",
		"PFADD hll a b", "HSET hash a 1 b \xfe", "RPUSH list a b c", "SADD set x y", "SADD ints 1 2", "ZADD zset 1.5 a -inf b",
		"XADD stream 1-1 n 1", "XADD stream 2-1 n 2", "XGROUP CREATE stream workers 0", "XREADGROUP GROUP workers ann COUNT 1 STREAMS stream >",
		"HSET fields a 1 b 2 c 3", "HPEXPIREAT fields 7258118402000 FIELDS 2 a b")
	check(f.t, f.conn.Send("FUNCTION", "LOAD", "#!lua name=demo\nredis.register_function('hello', function() return 'world' end)"))
	f.conn.expectNext(`"demo"`)
	f.created = f.conn.do("NOW").Text
}

func (f *fixture) changeAll() {
	f.write("APPEND text !", "SETRANGE bytes 1 x", "PEXPIREAT hash 7258118401000", "DEL deleted", "SETBIT bits 20 1", "PFADD hll c",
		"MULTI", "HSET hash c 3", "HDEL hash a", "LPOP list", "LSET list 0 B", "EXEC", "LINSERT list AFTER B b2", "LPUSH list z",
		"SADD set z", "SREM set x", "SADD ints 3", "ZINCRBY zset 1 a", "ZREM zset b", "ZADD zset inf c",
		"XADD stream 3-1 n 3", "XREADGROUP GROUP workers bob STREAMS stream >", "XACK stream workers 1-1", "XDEL stream 1-1",
		"HPERSIST fields FIELDS 1 a", "HSETEX fields PXAT 7258118403000 FIELDS 1 d 4", "HPEXPIRE fields 200 FIELDS 1 c")
	f.await("expired_subkeys", "1")
}

func (f *fixture) await(field, want string) { awaitInfo(f.conn, field, want) }

func (f *fixture) awaitCompression() { f.await("history_compression_pending_bytes", "0") }

// record keeps the answers of the server that wrote the files, so they owe nothing to recovery.
func (f *fixture) record(path string, reads ...string) {
	var text strings.Builder
	for _, read := range reads {
		reply := f.conn.do(read)
		if reply.IsError() {
			f.t.Fatalf("%s: %v", read, reply)
		}
		fmt.Fprintf(&text, "> %s\n%s\n", read, lastingPart(read, reply))
	}
	writeFile(f.t, path+".txt", text.String())
}

// keep copies the folder, with a boot ID that is no machine's.
func (f *fixture) keep() {
	check(f.t, os.CopyFS(f.path, os.DirFS(filepath.Join(f.dir, "yore-data"))))
	path := filepath.Join(f.path, "state.json")
	state := []byte(readFile(f.t, path))
	fields, _, _ := bytes.Cut(state, []byte(`,"crc"`))
	line := format.SealLine(regexp.MustCompile(`"boot":"[^"]*"`).ReplaceAll(fields, []byte(`"boot":"fixture"`)), 0)
	writeFile(f.t, path, string(line)+strings.Repeat(" ", len(state)-len(line)))
}
