package process

import (
	"testing"
	"testing/fstest"
)

func TestMemoryLimitIsTheSmallestOnThePath(t *testing.T) {
	const (
		v2        = "30 22 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
		v1        = "32 31 0:29 / /cg/cpu rw - cgroup cgroup rw,cpu\n35 31 0:32 / /cg/memory rw - cgroup cgroup rw,memory\n"
		v1Docker  = "35 31 0:32 /docker/1f /cg/memory ro - cgroup cgroup rw,memory\n"
		unlimited = "9223372036854771712\n"
	)
	type files map[string]string
	for name, c := range map[string]struct {
		groups, mounts string
		files          files
		want           int64
	}{
		"not Linux":     {},
		"v2 unlimited":  {"0::/\n", v2, files{"cg/memory.max": "max\n"}, 0},
		"v2 container":  {"0::/\n", v2, files{"cg/memory.max": "500\n", "cg/memory.high": "max\n"}, 500},
		"v2 high":       {"0::/\n", v2, files{"cg/memory.max": "500\n", "cg/memory.high": "400\n"}, 400},
		"v2 nested":     {"0::/a/b:c/d\n", v2, files{"cg/a/memory.max": "900\n", "cg/a/b:c/memory.max": "300\n", "cg/a/b:c/d/memory.max": "max\n", "cg/a/e/memory.max": "1\n"}, 300},
		"v2 outside":    {"0::/../b\n", v2, files{"cg/memory.max": "500\n"}, 0},
		"v2 with space": {"0::/a\n", `30 22 0:26 / /c\040g rw - cgroup2 none rw`, files{"c g/a/memory.max": "500\n"}, 500},
		"v1 unlimited":  {"4:memory:/\n", v1, files{"cg/memory/memory.limit_in_bytes": unlimited}, 0},
		"v1 beside v2":  {"4:memory:/a/b\n1:cpu:/c\n0::/\n", v1 + v2, files{"cg/memory/a/memory.limit_in_bytes": "200\n", "cg/memory/c/memory.limit_in_bytes": "1\n"}, 200},
		"v1 container":  {"4:memory:/docker/1f\n", v1Docker, files{"cg/memory/memory.limit_in_bytes": "700\n"}, 700},
		"v1 neighbour":  {"4:memory:/docker/1f3\n", v1Docker, files{"cg/memory/memory.limit_in_bytes": "700\n"}, 0},
		"v1 pod": {"4:memory:/docker/1f\n", v1Docker,
			files{"cg/memory/memory.limit_in_bytes": unlimited, "cg/memory/memory.stat": "rss 5\nhierarchical_memory_limit 600\ntotal_rss 5\n"}, 600},
	} {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(c.groups)}, "proc/self/mountinfo": {Data: []byte(c.mounts)}}
		for path, text := range c.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := smallestLimit(root, limitFiles(root)); got != c.want {
			t.Errorf("%s: the limit is %d, want %d", name, got, c.want)
		}
	}
}
