//go:build external

package clients

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

// runShown gives the command on the page to a shell, as its reader would.
func (b *tab) runShown() string {
	b.t.Helper()
	b.see(".to-run code", "yore ", " --to redis://")
	bin := b.t.TempDir()
	check(b.t, os.Symlink(*binary, filepath.Join(bin, "yore")))
	cmd := exec.CommandContext(b.t.Context(), "bash", "-c", b.eval(`() => document.querySelector('.to-run code').textContent`)+" --yes")
	cmd.Dir, cmd.Env = bin, []string{"PATH=" + bin}
	out, err := cmd.CombinedOutput()
	if err != nil {
		b.t.Fatalf("%v: %v\n%s", cmd.Args, err, out)
	}
	return string(out)
}

func TestConsoleOnAReplica(t *testing.T) {
	if *useRedis {
		t.Skip("Redis has no console")
	}
	t.Parallel()
	b := newTab(t, startBrowser(t))
	const key = `it's $(echo "a") <b>`
	primary, err := rig.Serve(rig.Command{Args: rig.Redis("--repl-diskless-sync-delay", "0"), Dir: t.TempDir()})
	check(t, err)
	own(t, "the primary", primary.Process)
	site := redis.NewClient(&redis.Options{Addr: primary.Addr()})
	defer site.Close()
	set := func(value string) {
		check(t, site.Set(t.Context(), key, value, 0).Err())
		eventually(t, "the replica has the value", func() bool { return b.writer.Get(t.Context(), key).Val() == value })
	}
	b.do("REPLICAOF", "127.0.0.1", primary.Port)
	set("first")
	set("good")
	at := b.do("NOW")

	set("bad")
	b.visit("#at=" + at)
	b.see("#replica", "Following "+primary.Addr())
	b.click("#rewind", "")
	b.enter("#rewind-pattern", key)
	b.see(".to-run code", `'it'\''s $(echo`)
	b.seeOnly("dialog footer button", "Close")
	mentions(t, b.runShown(), "1 key restored")
	equal(t, site.Get(t.Context(), key).Val(), "good")
	b.click("dialog button", "Close")

	set("worse")
	b.visit("#view=incident&command=set&from=" + at + "&to=" + b.do("NOW"))
	b.see(".forecast", "1 key would change")
	b.seeOnly(".forecast button")
	mentions(t, b.runShown(), "1 key changed")
	equal(t, site.Get(t.Context(), key).Val(), "good")

	primary.Kill()
	b.see("#alarm", "The link to "+primary.Addr())
}
