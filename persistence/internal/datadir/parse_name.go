package datadir

import "github.com/yoredb/yore/internal/codec/commit"

// NameInfo is what the name of a snapshot or segment says. The fields are as in File.
type NameInfo struct {
	Time         int64
	IsSnapshot   bool
	IsCompressed bool
	Origin       commit.Origin
}

// ParseName reads the name of a snapshot or segment, and reports false for any other name.
// A name that it accepts cannot lead out of a folder.
func ParseName(name string) (NameInfo, bool) {
	f := (*Dir)(nil).newFile(name)
	if f == nil {
		return NameInfo{}, false
	}
	return NameInfo{Time: f.Time, IsSnapshot: f.IsSnapshot, IsCompressed: f.IsCompressed, Origin: f.Origin}, true
}
