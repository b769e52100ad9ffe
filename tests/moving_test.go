package tests

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestImportAccountsForEveryKey(t *testing.T) {
	s := newSite(t)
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
	s := newSite(t)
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
	mentions(t, s.refusal("export", "--port", srv.Port), "wants a password")
	mentions(t, s.run(0, "export", "--from", "redis://:right@"+srv.Addr()), "exported 0 keys")
}
