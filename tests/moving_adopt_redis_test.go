//go:build external

package tests

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// lateWrites follow the base file. The first keys outlive a deadline that has passed by the time of the replay.
const lateWrites = `MULTI
SET saved v PX 50
APPEND saved w
PERSIST saved
RPUSH extended a
PEXPIRE extended 50
PEXPIREAT extended 4102444800000 GT
SELECT 3
SET moved here
MOVE moved 4
EXEC
SELECT 0
EVAL "redis.call('SADD', 'scripted', 'a'); redis.call('HINCRBYFLOAT', 'smallhash', 'n', 0.5)" 0
XREADGROUP GROUP late cy COUNT 1 STREAMS stream >
XAUTOCLAIM stream readers cy 0 0
XADD long:stream MAXLEN ~ 1000 * a b
SPOP long:set 700
BLMOVE long:list other:list LEFT RIGHT 1
ZPOPMIN long:zset 3
GEOADD places 13.36 38.11 palermo
SORT long:list DESC LIMIT 0 9 STORE sorted
PFADD hll d
PFADD counted a
PFCOUNT counted
DEL counted
BITFIELD bits INCRBY u8 100 7
INCRBYFLOAT int16 0.25
GETEX text EX 9000
COPY zset copied DB 2
SWAPDB 4 5
DEBUG SLEEP 0.06
`

// contents returns the files below a folder, by name.
func contents(t *testing.T, dir string) map[string]string {
	files := make(map[string]string)
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name] = readFile(t, filepath.Join(dir, name))
		}
		return err
	}))
	return files
}

// A replay cannot know when a consumer was last seen.
var notReplayed = regexp.MustCompile(`"seen-time", \(integer\) \d+`)

// viaRedis returns the fingerprint that a Redis gives of a Yore's data.
func viaRedis(t *testing.T, yore *server) string {
	s := newWorkDir(t)
	s.run(0, "export", "dump.rdb", "--port", yore.Port)
	return notReplayed.ReplaceAllString(fingerprint(s.serveRedis()), "")
}

func TestAppendOnlyFilesOfARealRedis(t *testing.T) {
	for _, preamble := range []string{"yes", "no"} {
		home := newWorkDir(t)
		original := filledRedis(home)
		c := original.dial()
		c.expect("CONFIG SET aof-timestamp-enabled yes appendfsync always aof-use-rdb-preamble "+preamble, "OK")
		c.expect("CONFIG SET appendonly yes", "OK")
		eventually(t, "Redis has written its base file", func() bool {
			return strings.Contains(c.do("INFO persistence").Text, "aof_rewrite_in_progress:0")
		})
		if out := pipeThrough(t, lateWrites, "redis-cli", "-h", "127.0.0.1", "-p", original.Port); strings.Contains(out, "ERR") {
			t.Fatal(out)
		}
		c.expect("DEBUG LOADAOF", "OK")
		// Redis 7.0 loses a consumer whose only pending entry was deleted. Like 7.2, Yore keeps it.
		c.do("XGROUP CREATECONSUMER stream readers ann")
		want := notReplayed.ReplaceAllString(fingerprint(original), "")

		folder := filepath.Join(home.dir, "appendonlydir")
		files := contents(t, folder)
		base := files["appendonly.aof.1.base.rdb"] + files["appendonly.aof.1.base.aof"]
		single := newWorkDir(t) // as releases before 7.0 have it
		writeFile(t, filepath.Join(single.dir, "appendonly.aof"), base+files["appendonly.aof.1.incr.aof"])

		for dir, source := range map[string]string{home.dir: folder, single.dir: filepath.Join(single.dir, "appendonly.aof")} {
			imported := newWorkDir(t).serve()
			home.run(0, "import", source, "--port", imported.Port)
			for how, yore := range map[string]*server{"imported": imported, "adopted": newWorkDir(t).serve("--dir", dir)} {
				if got := viaRedis(t, yore); got != want {
					t.Errorf("%s, %s with aof-use-rdb-preamble %s: got\n%s\nwant\n%s", filepath.Base(source), how, preamble, got, want)
				}
			}
		}
		if !maps.Equal(contents(t, folder), files) {
			t.Error("Redis's files have changed")
		}
	}
}

func TestAdoptsTheRDBFileOfARealRedis(t *testing.T) {
	home := newWorkDir(t)
	original := filledRedis(home)
	original.dial().expect("SAVE", "OK")
	if got, want := viaRedis(t, newWorkDir(t).serve("--dir", home.dir)), notReplayed.ReplaceAllString(fingerprint(original), ""); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
