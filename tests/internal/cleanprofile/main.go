// Cleanprofile copies a pprof profile from standard input to standard output, without the
// folder names of the computer that recorded it. tests/profile.sh uses it.
package main

import (
	"compress/gzip"
	"errors"
	"io"
	"log"
	"os"
	"path"
	"regexp"

	"google.golang.org/protobuf/encoding/protowire"
)

// stringTable is the field of pprof's Profile message that holds all of its text: the names
// of mappings, source files and functions, and comments. Other fields refer to it by position.
const stringTable = 6

// absolutePath matches from the start of an absolute path to the end of the text.
var absolutePath = regexp.MustCompile(`(^|[\s=])(/.*)`)

func main() {
	profile, err := decompress(os.Stdin)
	if err != nil {
		log.Fatalf("read the profile: %v", err)
	}
	profile, err = mapStrings(profile, withoutFolder)
	if err != nil {
		log.Fatalf("decode the profile: %v", err)
	}
	out := gzip.NewWriter(os.Stdout)
	_, err = out.Write(profile)
	if err := errors.Join(err, out.Close()); err != nil {
		log.Fatalf("write the profile: %v", err)
	}
}

func decompress(r io.Reader) ([]byte, error) {
	plain, err := gzip.NewReader(r)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(plain)
}

// withoutFolder shortens an absolute path in text to its last element.
func withoutFolder(text string) string {
	match := absolutePath.FindStringSubmatchIndex(text)
	if match == nil {
		return text
	}
	start := match[4]
	return text[:start] + path.Base(text[start:])
}

// mapStrings returns profile with each of its strings passed through change.
func mapStrings(profile []byte, change func(string) string) ([]byte, error) {
	var out []byte
	for len(profile) > 0 {
		number, kind, size := protowire.ConsumeField(profile)
		if size < 0 {
			return nil, protowire.ParseError(size)
		}
		field := profile[:size]
		profile = profile[size:]
		if number != stringTable || kind != protowire.BytesType {
			out = append(out, field...)
			continue
		}
		_, _, tagSize := protowire.ConsumeTag(field)
		text, _ := protowire.ConsumeString(field[tagSize:])
		out = append(out, field[:tagSize]...)
		out = protowire.AppendString(out, change(text))
	}
	return out, nil
}
