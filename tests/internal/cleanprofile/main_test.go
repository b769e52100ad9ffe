package main

import (
	"bytes"
	"os"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
)

func TestOnlyFoldersAreRemoved(t *testing.T) {
	const comment = 13 // a field that refers to a string
	profileWith := func(text string) []byte {
		profile := protowire.AppendTag(nil, stringTable, protowire.BytesType)
		profile = protowire.AppendString(profile, text)
		profile = protowire.AppendTag(profile, comment, protowire.VarintType)
		return protowire.AppendVarint(profile, '/')
	}
	for text, want := range map[string]string{
		"":                           "",
		"/tmp/tmp.x/yore":            "yore",
		"/home/a b/src/main.go":      "main.go",
		"recorded in /home/a/yore":   "recorded in yore",
		"dir=/home/a/yore":           "dir=yore",
		"[vdso]":                     "[vdso]",
		"net/http.(*conn).serve":     "net/http.(*conn).serve",
		"example.com/m@v1.0.0/io.go": "example.com/m@v1.0.0/io.go",
	} {
		got, err := mapStrings(profileWith(text), withoutFolder)
		if err != nil || !bytes.Equal(got, profileWith(want)) {
			t.Errorf("%q gave %q, %v; want %q", text, got, err, profileWith(want))
		}
	}
	if _, err := mapStrings(profileWith("cut short")[:5], withoutFolder); err == nil {
		t.Error("a truncated profile was accepted")
	}
}

func TestShippedProfileHoldsNoLocalPath(t *testing.T) {
	file, err := os.ReadFile("../../../cmd/yore/default.pgo")
	if err != nil {
		t.Fatal(err)
	}
	profile, err := decompress(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	count := 0
	_, err = mapStrings(profile, func(text string) string {
		count++
		if absolutePath.MatchString(text) {
			t.Errorf("the profile holds %q: record it with tests/profile.sh", text)
		}
		return text
	})
	if err != nil || count == 0 {
		t.Fatalf("found %d strings in the profile: %v", count, err)
	}
}
