// Package version reports which Yore this binary is.
package version

import (
	"runtime/debug"
	"strings"
)

const (
	module      = "github.com/yoredb/yore"
	development = "0.1.0-dev"
)

// override is set by -ldflags "-X github.com/yoredb/yore/internal/version.override=1.2.3".
var override string

// String returns the version, without a leading "v".
func String() string {
	if override != "" {
		return strings.TrimPrefix(override, "v")
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		return fromBuild(info)
	}
	return development
}

// fromBuild finds Yore among the modules of a build: it is a dependency when
// another program embeds it. Go gives v0.0.0-… to a commit with no release
// before it.
func fromBuild(info *debug.BuildInfo) string {
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if v, ok := strings.CutPrefix(m.Version, "v"); ok && m.Path == module && !strings.HasPrefix(v, "0.0.0") {
			return v
		}
	}
	return development
}
