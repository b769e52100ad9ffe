package tests

import (
	"path/filepath"
	"strings"
	"testing"
)

// datasetFile returns the path of a file of the data set that has every type.
func datasetFile(t *testing.T, extension string) string {
	path, err := filepath.Abs("../internal/codec/rdb/testdata/dataset" + extension)
	check(t, err)
	return path
}

func (s *server) url() string { return "redis://" + s.Addr() }

func TestDataMovesBetweenServersEveryWay(t *testing.T) {
	home := newWorkDir(t)
	first := home.serve()
	const all = "25 keys and 1 function library"
	mentions(t, home.run(0, "import", datasetFile(t, ".rdb"), "--port", first.Port), "imported "+all)
	mentions(t, home.run(0, "export", "data.jsonl", "--port", first.Port), "exported "+all)
	mentions(t, home.run(0, "export", "data.rdb", "--from", first.url()), "exported "+all)
	if !strings.HasPrefix(readFile(t, filepath.Join(home.dir, "data.rdb")), "REDIS0010") {
		t.Error("data.rdb is not an RDB file")
	}
	want := first.dial()
	want.expect("SAVE", "OK")

	for _, source := range []string{first.url(), "data.jsonl", "data.rdb", home.newest("*.jsonl")} {
		second := newWorkDir(t).serve()
		mentions(t, home.run(0, "import", source, "--to", second.url()), "imported "+all)
		got := second.dial()
		for _, key := range want.do("KEYS *").Texts() {
			for _, command := range []string{"DUMP", "PEXPIRETIME"} {
				a, err := want.Do(command, key)
				check(t, err)
				if b, _ := got.Do(command, key); a.String() != b.String() {
					t.Errorf("from %s, %s %q is %v, want %v", source, command, key, b, a)
				}
			}
		}
		got.expect("FCALL hi 0", `"hi"`)
		got.expect("SELECT 15", "OK")
		got.expect("GET text", `"other"`)
	}
}

func TestImportAccountsForEveryKey(t *testing.T) {
	s := newWorkDir(t)
	srv := s.serve("--max-ttl", "1h")
	c := srv.dial()
	c.do("SET taken mine")
	writeFile(t, filepath.Join(s.dir, "in"), `{"version":"1.0","entries":[{"key":"taken","value":"theirs"},
		{"key":"new","value":1},{"key":"old","value":2,"expire_at":"2001-01-01T00:00:00Z"}]}`)
	out := s.run(0, "import", "in", "--port", srv.Port)
	mentions(t, out, "imported 1 key\n", "left out 1 key that had expired", "kept 1 key", "max-ttl 1h")
	c.expect("MGET taken new old", `["mine", "1", (nil)]`)
	mentions(t, s.run(0, "import", "in", "--port", srv.Port, "--replace"), "imported 2 keys")
	c.expect("GET taken", `"theirs"`)

	writeFile(t, filepath.Join(s.dir, "in"), `{"type":"string","db":16,"key":"far","value":""} {"type":"set","key":"near","value":["a"]}`)
	mentions(t, s.run(1, "import", "in", "--port", srv.Port), `skipped: key "far" of database 16`, "imported 1 key")

	c.expect("CONFIG SET maxmemory 1", "OK")
	mentions(t, s.run(1, "import", "in", "--port", srv.Port, "--replace"), `key "near"`, "OOM", "imported 0 keys")
}

func TestTransfersNeverPrintAPassword(t *testing.T) {
	s := newWorkDir(t)
	srv := s.serve("--requirepass", "right")
	local := []string{"--port", srv.Port, "--requirepass", "right"}
	for _, args := range [][]string{
		append([]string{"import", "redis://:s3cret@" + srv.Addr()}, local...),
		append([]string{"import", "redis://:s3cret%zz@" + srv.Addr()}, local...),
		append([]string{"import", "redis:/:s3cret@" + srv.Addr()}, local...),
		append([]string{"export", "redis://:s3cret@" + srv.Addr()}, local...),
		{"export", "--from", "redis://" + srv.Addr() + "#s3cret@" + srv.Addr()},
		{"import", "-", "--to", "redis://:s3cret@" + srv.Addr()},
	} {
		if out := s.run(1, args...); strings.Contains(out, "s3cret") {
			t.Errorf("%v printed %s", args, out)
		}
	}
	mentions(t, s.runFailing("export", "--port", srv.Port), "wants a password")
	mentions(t, s.run(0, "export", "--from", "redis://:right@"+srv.Addr()), "exported 0 keys")
}

func TestImportReadsAppendOnlyFiles(t *testing.T) {
	const incr = "*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n"
	s := newWorkDir(t)
	srv := s.serve()
	base := readFile(t, datasetFile(t, ".rdb"))
	for name, text := range map[string]string{
		"plain": incr + incr + "*", "preamble": base + incr, "bad": incr + "?",
		"a.manifest": "file base seq 1 type b\nfile plain seq 1 type i\n", "base": base,
	} {
		writeFile(t, filepath.Join(s.dir, name), text)
	}
	mentions(t, s.run(1, "import", "bad", "--port", srv.Port), "bad: at offset 21", "imported 0 keys")
	mentions(t, s.run(0, "import", "plain", "--port", srv.Port), "note: plain: at offset 42", "imported 1 key")
	srv.dial().expect("GET n", `"2"`)
	for _, source := range []string{"preamble", "a.manifest", "."} {
		mentions(t, s.run(0, "import", source, "--replace", "--port", srv.Port), "imported 26 keys and 1 function library")
	}
}
