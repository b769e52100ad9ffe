package process

import (
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// noLimit is the least number that means "unlimited". Version 1 of cgroups has no word for
// that, and gives the largest multiple of the page size.
const noLimit = 1 << 62

var ownLimitFiles = sync.OnceValue(func() []string { return limitFiles(os.DirFS("/")) })

// MemoryLimit returns the bytes that this process's container may use, or 0 if there is no limit.
// That is the smallest limit of its Linux control group and of the groups above it. Each call reads
// a few small files, because the limit of a running container can change.
func MemoryLimit() int64 { return smallestLimit(os.DirFS("/"), ownLimitFiles()) }

// limitFiles returns the files below root that may hold a limit on this process's memory.
func limitFiles(root fs.FS) (files []string) {
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // other systems have none
	mounts, _ := fs.ReadFile(root, "proc/self/mountinfo")
	for line := range strings.Lines(string(groups)) {
		_, rest, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ":")
		controllers, group, _ := strings.Cut(rest, ":")
		switch {
		case controllers == "":
			// Past memory.high the kernel slows the process almost to a stop, so it counts as a limit.
			for _, dir := range groupFolders(string(mounts), "cgroup2", group) {
				files = append(files, path.Join(dir, "memory.max"), path.Join(dir, "memory.high"))
			}
		case listsMemory(controllers):
			// memory.stat also tells of the groups above, which a container cannot see.
			for _, dir := range groupFolders(string(mounts), "cgroup", group) {
				files = append(files, path.Join(dir, "memory.limit_in_bytes"), path.Join(dir, "memory.stat"))
			}
		}
	}
	return files
}

func listsMemory(list string) bool { return slices.Contains(strings.Split(list, ","), "memory") }

// unescapeMount undoes the escapes of /proc/self/mountinfo.
var unescapeMount = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace

// groupFolders returns the folder of a group, and those of the groups above it as far as they are
// mounted. A line of mounts has the part of the hierarchy that is mounted, and where:
//
//	35 31 0:32 /docker/1f3 /sys/fs/cgroup/memory rw,relatime - cgroup cgroup rw,memory
func groupFolders(mounts, fsType, group string) (dirs []string) {
	for line := range strings.Lines(mounts) {
		before, after, _ := strings.Cut(line, " - ")
		mount, source := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(source) < 3 || source[0] != fsType || fsType == "cgroup" && !listsMemory(source[2]) {
			continue
		}
		top, point := unescapeMount(mount[3]), unescapeMount(mount[4])
		below, inside := strings.CutPrefix(group+"/", strings.TrimSuffix(top, "/")+"/")
		if !inside || strings.HasPrefix(below, "../") {
			continue
		}
		for dir := path.Clean("/" + below); ; dir = path.Dir(dir) {
			dirs = append(dirs, strings.TrimPrefix(path.Join(point, dir), "/"))
			if dir == "/" {
				break
			}
		}
	}
	return dirs
}

// smallestLimit passes over the files that are missing, and those that say "max".
func smallestLimit(root fs.FS, files []string) int64 {
	smallest := int64(noLimit)
	for _, name := range files {
		data, _ := fs.ReadFile(root, name)
		text := string(data)
		if path.Base(name) == "memory.stat" {
			_, text, _ = strings.Cut(text, "hierarchical_memory_limit ")
		}
		text, _, _ = strings.Cut(text, "\n")
		if limit, err := strconv.ParseInt(text, 10, 64); err == nil && limit > 0 {
			smallest = min(smallest, limit)
		}
	}
	if smallest == noLimit {
		return 0
	}
	return smallest
}
