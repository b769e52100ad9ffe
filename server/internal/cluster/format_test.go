package cluster

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/server/internal/cluster/raftdir"
)

// The rest of these folders is read by tests/format_test.go.
func TestReleasedRaftFoldersOpen(t *testing.T) {
	for n := format.V1; n <= format.Latest; n++ {
		t.Run(fmt.Sprint("format ", n), func(t *testing.T) { raftFoldersOpen(t, n) })
	}
}

func raftFoldersOpen(t *testing.T, storageFormat int) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	// A field that was renamed or dropped would not be written back.
	decode := func(text []byte, into any) {
		t.Helper()
		must(json.Unmarshal(text, into))
		again, err := json.Marshal(into)
		must(err)
		var was, is any
		must(json.Unmarshal(text, &was))
		must(json.Unmarshal(again, &is))
		if !holds(is, was) {
			t.Errorf("%s\nis read as\n%s", text, again)
		}
	}
	kinds := map[entryKind]int{}
	for name, shard := range map[string]int{"node": 1, "moved": 2} {
		path := t.TempDir()
		must(os.CopyFS(path, os.DirFS(fmt.Sprintf("../../../tests/testdata/format-%d/%s/raft", storageFormat, name))))
		dir, err := raftdir.Open(vfs.OS{}, path)
		must(err)
		n := &Node{dir: dir}
		for key, into := range map[string]any{identityKey: &n.identity, placementKey: &n.placement} {
			text, err := dir.Get([]byte(key))
			must(err)
			decode(text, into)
		}

		snapshots, err := dir.Snapshots().List()
		must(err)
		_, in, err := dir.Snapshots().Open(snapshots[0].ID)
		must(err)
		text, err := io.ReadAll(in)
		must(err)
		var c shardMeta
		decode(text, &c)
		if n.placement.Shard != shard || c.Format != storageFormat || len(c.Members) != 1 || c.Members[0].ID != n.identity.ID {
			t.Errorf("%s: node %s is in shard %d, whose metadata is %s", name, n.identity.ID, n.placement.Shard, text)
		}

		last, err := dir.LastIndex()
		must(err)
		for i := snapshots[0].Index + 1; i <= last; i++ {
			var entry raft.Log
			if must(dir.GetLog(i, &entry)); entry.Type != raft.LogCommand {
				continue
			}
			kind, term, payload, err := decodeEntry(entry.Data)
			if must(err); term != entry.Term {
				t.Errorf("%s: entry %d has term %d, want %d", name, i, term, entry.Term)
			}
			if kinds[kind]++; kind == metaChangeEntry {
				decode(payload, new(metaChange))
			}
		}
		must(dir.Close())
	}
	if kinds[wholeBatch] == 0 || kinds[metaChangeEntry] == 0 {
		t.Errorf("entries by kind: %v; want commits and metadata changes", kinds)
	}
}

// holds reports whether decoded JSON has all of an older document, and perhaps new fields.
func holds(is, was any) bool {
	switch was := was.(type) {
	case map[string]any:
		fields, _ := is.(map[string]any)
		for name, value := range was {
			if !holds(fields[name], value) {
				return false
			}
		}
		return true
	case []any:
		elements, _ := is.([]any)
		for i, value := range was {
			if i >= len(elements) || !holds(elements[i], value) {
				return false
			}
		}
		return true
	}
	return reflect.DeepEqual(is, was)
}

type folderOfFormat struct {
	replica.Log
	format int
}

func (f *folderOfFormat) Format() int { return f.format }

func TestDataIsNotSentToAFolderOfALowerFormat(t *testing.T) {
	for theirs, want := range map[int]string{0: "old", format.V1: "old", format.V2: "oldnew"} {
		folder := &folderOfFormat{format: format.V1}
		var sent strings.Builder
		guard := formatGuard{&Node{Config: Config{Data: replica.Link{Log: folder}}}, theirs, &sent}
		_, before := io.WriteString(guard, "old")
		folder.format = format.V2
		_, after := io.WriteString(guard, "new")
		if sent.String() != want || before != nil || (after == nil) != (theirs == format.V2) {
			t.Errorf("format %d was sent %q, with the errors %v and %v", theirs, &sent, before, after)
		}
	}
}
