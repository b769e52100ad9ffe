package query

import (
	"bytes"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/summary"
)

// A selection says which writes an Activity counts and in which rows, for single writes and for
// the groups of a summary.
type selection struct {
	*history.Activity
	database int
	stem     []byte // what every key that Match picks starts with
	stemOnly bool   // Match picks every key that starts with stem
}

func newSelection(database int, req *history.Activity) selection {
	stem, rest := glob.CutLiteral(req.Match)
	return selection{Activity: req, database: database, stem: stem, stemOnly: req.Match == nil || string(rest) == "*"}
}

// covers reports whether a write to db, which a flush may give as all databases, is to this one.
func (s *selection) covers(db uint16) bool { return int(db) == s.database || db == commit.AllDatabases }

// picksWriter picks expiry and eviction only if Command names them.
func (s *selection) picksWriter(db uint16, cause summary.Cause, client, command []byte) bool {
	return s.covers(db) && (cause != summary.Automatic || s.Command != nil) && s.PicksWriter(client, command)
}

func (s *selection) picksKey(key []byte) bool {
	return s.PicksKey(key) && (s.Readable == nil || s.Readable(key))
}

// needsKeys reports whether the answer depends on the keys' names.
func (s *selection) needsKeys() bool {
	return s.By == history.ByPrefix || len(s.stem) > 0 || !s.stemOnly || s.Readable != nil
}

// nameOf returns the name of the row for a picked key, or for a prefix that picksPrefix picked.
func (s *selection) nameOf(client, command, key []byte) []byte {
	switch s.By {
	case history.ByCommand:
		return command
	case history.ByPrefix:
		return summary.PrefixOf(key, len(s.stem))
	}
	return client
}

// picksPrefix is picksKey for all the keys that have a summary's prefix. It is not exact if
// only some of them may be picked, or if they belong in several rows.
func (s *selection) picksPrefix(prefix []byte) (picked, exact bool) {
	switch {
	case !s.needsKeys():
		return true, true
	case len(prefix) == 0 || prefix[len(prefix)-1] != summary.Separator:
		return s.picksKey(prefix), true // it is a whole key
	case bytes.HasPrefix(prefix, s.stem):
		return true, s.stemOnly && s.Readable == nil && (s.By != history.ByPrefix || len(s.stem) < len(prefix))
	}
	return false, !bytes.HasPrefix(s.stem, prefix)
}

// pickGroups reports for each group of a summary whether it is picked. If that is not exact,
// the segment must be read.
func (s *selection) pickGroups(of *summary.Summary) (picked []bool, exact bool) {
	picked = make([]bool, len(of.Groups))
	for i, g := range of.Groups {
		picked[i] = s.picksWriter(g.DB, g.Cause, []byte(g.Client), []byte(g.Command))
		if !picked[i] || g.Cause == summary.Flushed || !s.needsKeys() {
			continue
		}
		if picked[i], exact = s.picksPrefix([]byte(g.Prefix)); !exact || of.Detail != summary.Prefixes {
			return nil, false
		}
	}
	return picked, of.Detail != summary.Nothing
}
