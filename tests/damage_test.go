package tests

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const loggedWrites = 100

func loggedValue(n int) string { return fmt.Sprintf("the-value-of-write-%03d", n) }

// crashedWorkDir returns a workDir whose synced log alone holds k1 to k100, and the
// segment that they are in.
func crashedWorkDir(t *testing.T) (s *workDir, segment string) {
	t.Helper()
	s = newWorkDir(t)
	srv := s.serve("--appendfsync", "always")
	c := srv.dial()
	for n := 1; n <= loggedWrites; n++ {
		c.expect(fmt.Sprintf("SET k%d %s", n, loggedValue(n)), "OK")
	}
	srv.Kill()
	return s, s.newest("log-*.seg")
}

// insideWrite returns an offset within write n, without knowing the format.
func insideWrite(t *testing.T, log string, n int) int {
	t.Helper()
	at := strings.Index(log, loggedValue(n))
	if at < 0 {
		t.Fatalf("write %d is not in the segment", n)
	}
	return at + 5
}

func TestTornTailIsCutAndLogged(t *testing.T) {
	work, segment := crashedWorkDir(t)
	check(t, os.Truncate(segment, int64(insideWrite(t, readFile(t, segment), loggedWrites))))

	srv := work.serve()
	c := srv.dial()
	c.expect("DBSIZE", "(integer) 99")
	c.expect("MGET k99 k100", fmt.Sprintf("[%q, (nil)]", loggedValue(99)))
	c.expect("SET after tear", "OK")
	srv.Kill()
	mentions(t, srv.Output(), "torn", filepath.Base(segment))

	work.serve().dial().expect("GET after", `"tear"`)
}

func TestDamageStopsStartUpUntilRepaired(t *testing.T) {
	work, segment := crashedWorkDir(t)
	log := []byte(readFile(t, segment))
	log[insideWrite(t, string(log), 50)] ^= 1
	writeFile(t, segment, string(log))

	errorLine := work.runFailing("serve", "--port", freePort(t))
	mentions(t, errorLine, filepath.Base(segment), "yore check --repair")
	if !regexp.MustCompile(`offset[ =]\d+`).MatchString(errorLine) {
		t.Errorf("no offset in: %s", errorLine)
	}
	mentions(t, work.run(1, "check"), filepath.Base(segment))
	if readFile(t, segment) != string(log) {
		t.Fatal("the damaged segment was changed without --repair")
	}

	work.run(0, "check", "--repair")
	aside := setAside(t, work)
	for n := 51; n <= loggedWrites; n++ {
		if !strings.Contains(aside, loggedValue(n)) {
			t.Fatalf("write %d was not set aside", n)
		}
	}
	work.run(0, "check")

	c := work.serve().dial()
	c.expect("MGET k49 k50", fmt.Sprintf("[%q, (nil)]", loggedValue(49)))
	// Clients may still hold version 1 of a key whose write was lost.
	c.expect("SET k50 again", "OK")
	if version := c.do("VERSION k50"); version.Int <= 1 {
		t.Errorf("after a repair, k50 got version %v", version)
	}
}

// setAside returns the contents of every file under set-aside/.
func setAside(t *testing.T, s *workDir) string {
	t.Helper()
	var all strings.Builder
	check(t, filepath.WalkDir(s.newest("set-aside"), func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			all.WriteString(readFile(t, path))
		}
		return err
	}))
	return all.String()
}

func TestMissingIndexesAreRebuilt(t *testing.T) {
	work := newWorkDir(t)
	for _, value := range []string{"first", "second"} {
		srv := work.serve()
		srv.dial().expect("SET k "+value, "OK")
		srv.stop()
	}
	for _, path := range work.files("*.idx") {
		check(t, os.Remove(path))
	}
	work.serve().dial().expect("GETAT k VERSION 1", `"first"`)
}
