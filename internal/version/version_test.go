package version

import (
	"runtime/debug"
	"testing"
)

func TestFromBuild(t *testing.T) {
	for built, want := range map[string]string{
		"":                                   development,
		"(devel)":                            development,
		"v0.0.0-20260101000000-0123456789ab": development,
		"v1.2.3":                             "1.2.3",
	} {
		yore := debug.Module{Path: module, Version: built}
		if got := fromBuild(&debug.BuildInfo{Main: yore}); got != want {
			t.Errorf("built as %q: got %q, want %q", built, got, want)
		}
		host := debug.Module{Path: "example.com/app", Version: "v9.0.0"}
		if got := fromBuild(&debug.BuildInfo{Main: host, Deps: []*debug.Module{&yore}}); got != want {
			t.Errorf("embedded as %q: got %q, want %q", built, got, want)
		}
	}
}
