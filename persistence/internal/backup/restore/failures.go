package restore

import (
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// A failure is why an object cannot be used.
type failure struct {
	error
	// soundUntil is how far the commits of the object's segment could be read, or 0 if that is not known.
	soundUntil int64
}

// failures holds the objects that have failed, by name. If a whole file has failed, it is under its first part.
type failures map[string]*failure

// usable returns the parts before the first that has failed, and that failure, if any.
func (fs failures) usable(parts manifest.Parts) (manifest.Parts, *failure) {
	i := slices.IndexFunc(parts, func(p manifest.Part) bool { return fs[p.Object] != nil })
	if i < 0 {
		return parts, nil
	}
	return parts[:i], fs[parts[i].Object]
}

// of returns why a file is of no use, or nil. The start of a plain segment is worth reading: it may be all
// that is needed, and if not it tells which time can still be restored.
func (fs failures) of(e manifest.Entry) *failure {
	parts, failed := fs.usable(e.Parts)
	if len(parts) > 0 && !e.IsSnapshot && !e.IsCompressed {
		return nil
	}
	return failed
}
