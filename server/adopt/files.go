package adopt

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/aof"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
)

// files are Redis's files in a folder.
type files struct {
	dir    string
	names  settings.RedisFiles
	rdb    string   // "" if there is none
	aof    []string // in the order of loading
	aofErr error    // there are append-only files, but they cannot be listed
}

func find(dir string, names settings.RedisFiles) files {
	f := files{dir: dir, names: names}
	path := filepath.Join(dir, names.DBFilename)
	if _, err := os.Lstat(path); names.DBFilename != "" && !errors.Is(err, fs.ErrNotExist) {
		f.rdb = path
	}
	if names.AppendFilename != "" {
		f.aof, f.aofErr = aof.Find(dir, names.AppendDirname, names.AppendFilename)
	}
	return f
}

// withoutPaths drops the settings that hold a path. Redis refuses those, so it has left no such file.
func withoutPaths(names settings.RedisFiles, log *slog.Logger) settings.RedisFiles {
	drop := func(setting string, name *string) {
		if strings.ContainsAny(*name, `/\`) {
			log.Warn("ignored a setting that takes a name in dir, and not a path", "setting", setting, "value", *name)
			*name = ""
		}
	}
	drop("dbfilename", &names.DBFilename)
	drop("appendfilename", &names.AppendFilename)
	drop("appenddirname", &names.AppendDirname)
	return names
}

func (f files) hasRDB() bool { return f.rdb != "" }
func (f files) hasAOF() bool { return len(f.aof) > 0 || f.aofErr != nil }

// choose returns the files to load, which may be none. Redis goes by appendonly alone. But its default
// is no and Yore's is yes, so unless the setting is given, the choice has to be clear from the files.
func (f files) choose(v *settings.Values, log *slog.Logger) ([]string, error) {
	switch appendOnly, given := v.GivenAppendOnly(); {
	case !f.hasAOF():
		if given && appendOnly {
			log.Warn("appendonly is yes, but Redis has left no append-only file, so its RDB file is loaded", "file", f.rdb)
		}
		return []string{f.rdb}, nil
	case given && !appendOnly:
		log.Warn("Redis's append-only files are not loaded, because appendonly is no", "dir", f.dir)
		if !f.hasRDB() {
			return nil, nil
		}
		return []string{f.rdb}, nil
	case given || !f.hasRDB():
		return f.aof, f.aofErr
	case f.rdbIsNewer():
		log.Warn("Redis's append-only files are not loaded, because its RDB file is newer and appendonly is not set", "file", f.rdb)
		return []string{f.rdb}, nil
	}
	return nil, fmt.Errorf("%s has both %s and append-only files, which may be newer: set appendonly yes to load the append-only files, "+
		"or move them out of the folder to load %[2]s", f.dir, filepath.Base(f.rdb))
}

// rdbIsNewer reports whether Redis began the RDB file after its last write to the append-only files.
// It takes the first time from the contents, so that copying the folder cannot make a stale file win.
func (f files) rdbIsNewer() bool {
	begun := rdbTime(f.rdb)
	for _, path := range f.aof {
		if info, err := os.Stat(path); err != nil || !info.ModTime().Before(begun) {
			return false
		}
	}
	return f.aofErr == nil
}

// rdbTime returns the second in which Redis began an RDB file, or the zero time.
func rdbTime(path string) time.Time {
	file, err := os.Open(path)
	if err != nil {
		return time.Time{}
	}
	defer file.Close()
	var v timeFinder
	_, _ = rdb.Read(bufio.NewReader(file), time.Time{}, &v) // damage is reported when the file is loaded
	return v.begun
}

// A timeFinder is an rdb.Visitor that reads no further than the first key.
type timeFinder struct{ begun time.Time }

var errEnough = errors.New("the header is over")

func (*timeFinder) Entry(*kv.Entry) error { return errEnough }
func (*timeFinder) Library(string) error  { return errEnough }
func (*timeFinder) Skip(error) error      { return errEnough }

func (v *timeFinder) Aux(name, value string) error {
	if seconds, err := strconv.ParseInt(value, 10, 64); name == "ctime" && err == nil {
		v.begun = time.Unix(seconds, 0)
	}
	return nil
}
