package undo

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/stream"
)

// A stream's elements are its entries, named by their IDs, its consumer groups, and its marks, which
// exist as long as the key does. The value of an entry is its names and values as items. The value
// of a group, or of the marks, is the whole encoding of a stream that has nothing else.
const (
	marksName   = ""
	groupPrefix = "group "
)

func blankStream() stream.Stream { return stream.Stream{Cell: new(value.Cell)} }

func unpackStream(whole []byte) stream.Stream {
	return stream.Stream{Cell: &value.Cell{Large: stream.Type.Unpack(whole)}}
}

func idOf(name string) stream.ID {
	id, _ := stream.ParseID([]byte(name), 0)
	return id
}

func streamElement(s stream.Stream, name string) (val []byte) {
	if name == marksName {
		only := blankStream()
		only.SetMarks(s.Marks())
		return only.AppendWhole(nil)
	}
	if group, isGroup := strings.CutPrefix(name, groupPrefix); isGroup {
		only := blankStream()
		if g, found := s.Group([]byte(group)); found {
			copyGroup(only, g)
		}
		return only.AppendWhole(nil)
	}
	if e, found := s.Get(idOf(name)); found {
		for field, text := range e.Fields {
			val = value.AppendItem(value.AppendItem(val, field), text)
		}
	}
	return val
}

func streamNames(s stream.Stream, yield func(string) bool) {
	if !yield(marksName) {
		return
	}
	for e := range s.Range(stream.ID{}, stream.MaxID, false) {
		if !yield(string(e.ID.Append(nil))) {
			return
		}
	}
	s.Groups(func(g stream.Group) bool { return yield(groupPrefix + g.Name()) })
}

// streamWrites is contents.written for a stream.
func streamWrites(s stream.Stream, patch []byte) (names, used []string, err error) {
	added := 0
	err = stream.Type.Describe(nil, patch, func(command string, args ...[]byte) {
		switch command {
		case "XADD":
			added++
			fallthrough
		case "XDEL":
			names = append(names, string(args[1]))
		case "XTRIM":
			removed := s.Len() + added - atoi(args[2])
			for e := range s.Range(stream.ID{}, stream.MaxID, false) {
				if removed--; removed < 0 {
					break
				}
				names = append(names, string(e.ID.Append(nil)))
			}
		case "XGROUP":
			if verb := string(args[0]); verb == "CREATE" || verb == "DESTROY" {
				names = append(names, groupPrefix+string(args[2]))
			} else {
				used = append(used, groupPrefix+string(args[2]))
			}
		case "XACK", "XCLAIM":
			used = append(used, groupPrefix+string(args[1]))
		}
	})
	return names, slices.Compact(used), err
}

func copyGroup(to stream.Stream, from stream.Group) {
	g, _ := to.AddGroup([]byte(from.Name()), from.Position())
	for k := range from.Consumers {
		k.CopyTo(g)
	}
}

// planStream turns edits of a stream into a draft. present is empty if the key is not a stream now.
// marks is nil if the stream would not exist without the selected writes, and oldMarks are the
// marks from before those writes.
func planStream(present stream.Stream, edits []edit, marks, oldMarks []byte) draft {
	left := present.Len() + present.NumGroups() + netCount(edits)
	putsBack := func(e edit) bool { return e.after != nil && !strings.HasPrefix(e.name, groupPrefix) }
	switch {
	case left == 0 && marks == nil:
		return draft{changed: present.Exists()}
	case !present.Exists() || slices.ContainsFunc(edits, putsBack):
		return draft{changed: true, exists: true, whole: rebuildStream(present, edits, unpackStream(oldMarks).Marks())}
	}
	d := draft{changed: len(edits) > 0, exists: true, change: func(c *value.Cell) { editStream(stream.Stream{Cell: c}, edits) }}
	d.weigh(edits)
	return d
}

// editStream makes all edits but those that put an entry back.
func editStream(s stream.Stream, edits []edit) {
	for _, e := range edits {
		name, isGroup := strings.CutPrefix(e.name, groupPrefix)
		if !isGroup {
			if e.after == nil {
				s.Delete(idOf(name))
			}
			continue
		}
		if g, found := s.Group([]byte(name)); found {
			g.Destroy()
		}
		for g := range unpackStream(e.after).Groups {
			copyGroup(s, g)
		}
	}
}

// rebuildStream returns an edited copy of a stream, because entries can be added only at the end.
// Its last ID is the highest that it has had, so that no ID is handed out twice.
func rebuildStream(present stream.Stream, edits []edit, old stream.Marks) *value.Cell {
	type entry struct {
		id     stream.ID
		fields []byte
	}
	var entries []entry
	edited := make(map[string]bool, len(edits))
	for _, e := range edits {
		if edited[e.name] = true; e.after != nil && !strings.HasPrefix(e.name, groupPrefix) {
			entries = append(entries, entry{idOf(e.name), e.after})
		}
	}
	for e := range present.Range(stream.ID{}, stream.MaxID, false) {
		if name := string(e.ID.Append(nil)); !edited[name] {
			entries = append(entries, entry{e.ID, streamElement(present, name)})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return a.id.Compare(b.id) })

	s := blankStream()
	var pairs [][]byte
	for _, e := range entries {
		pairs = pairs[:0]
		for r := (value.Reader{Rest: e.fields}); r.More(); {
			pairs = append(pairs, r.Item())
		}
		s.Add(e.id, pairs)
		s.Patch = s.Patch[:0]
	}
	marks := s.Marks()
	for _, m := range [...]stream.Marks{present.Marks(), old} {
		marks.Last = slices.MaxFunc([]stream.ID{marks.Last, m.Last}, stream.ID.Compare)
		marks.MaxDeleted = slices.MaxFunc([]stream.ID{marks.MaxDeleted, m.MaxDeleted}, stream.ID.Compare)
		marks.Added = max(marks.Added, m.Added)
	}
	s.SetMarks(marks)
	for g := range present.Groups {
		copyGroup(s, g)
	}
	editStream(s, edits)
	s.Patch = nil
	return s.Cell
}
