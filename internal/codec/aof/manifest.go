package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// ManifestSuffix ends the name of a manifest.
const ManifestSuffix = ".manifest"

// Find returns the paths of the append-only files that Redis would load from dir, in order, given
// its settings appenddirname and appendfilename. It returns none if Redis has left none.
func Find(dir, dirname, filename string) ([]string, error) {
	folder, single := filepath.Join(dir, dirname), filepath.Join(dir, filename)
	manifest := filepath.Join(folder, filename+ManifestSuffix)
	paths, err := ReadManifest(manifest)
	switch {
	case err == nil && len(paths) == 1 && filepath.Base(paths[0]) == filename && isAbsent(paths[0]):
		return []string{single}, nil // Redis 7 was stopped before it had moved an older release's file
	case !errors.Is(err, fs.ErrNotExist):
		return paths, err
	}
	entries, _ := os.ReadDir(folder) // a folder that cannot be entered has failed above
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), filename) {
			return nil, fmt.Errorf("%s is missing, so %s cannot be put in order", manifest, entry.Name())
		}
	}
	if filename == "" || isAbsent(single) {
		return nil, nil
	}
	return []string{single}, nil
}

func isAbsent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// ReadManifest returns the paths of the files that a manifest lists: the base, and then the
// incremental files.
func ReadManifest(path string) ([]string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var m manifest
	var offset int64
	for line := range bytes.Lines(text) {
		if err := m.add(line); err != nil {
			return nil, &Error{path, offset, err}
		}
		offset += int64(len(line))
	}
	var paths []string
	for _, name := range append(m.base, m.incremental...) {
		paths = append(paths, filepath.Join(filepath.Dir(path), name))
	}
	if len(paths) == 0 {
		return nil, &Error{path, offset, errors.New("the manifest ends without naming a file to load")}
	}
	return paths, nil
}

// A manifest has lines such as
//
//	file appendonly.aof.1.base.rdb seq 1 type b
type manifest struct {
	base        []string // at most one
	incremental []string
	sequence    int64 // of the last incremental file
}

func (m *manifest) add(line []byte) error {
	if line[0] == '#' {
		return nil
	}
	words, err := splitWords(string(line))
	if err != nil || len(words)%2 != 0 {
		return errors.New("a line is not pairs of words")
	}
	fields := make(map[string]string)
	for ; len(words) > 0; words = words[2:] {
		fields[strings.ToLower(words[0])] = words[1]
	}
	name, kind := fields["file"], fields["type"]
	sequence, err := strconv.ParseInt(fields["seq"], 10, 64)
	switch {
	case name == "" || err != nil || sequence < 1:
		return errors.New("a line lacks its file or its seq")
	case strings.ContainsAny(name, `/\`):
		return fmt.Errorf("%.200q is a path, not a name", name)
	case kind == "b" && len(m.base) > 0:
		return errors.New("there is a second base file")
	case kind == "b":
		m.base = []string{name}
	case kind == "i" && sequence <= m.sequence:
		return errors.New("the incremental files are out of order")
	case kind == "i":
		m.incremental, m.sequence = append(m.incremental, name), sequence
	case kind != "h": // history: a file that is about to be deleted
		return fmt.Errorf("%.20q is not a type of file", kind)
	}
	return nil
}

// splitWords cuts a line at its spaces. Redis quotes a name that needs it, with escapes that Go has too.
func splitWords(line string) (words []string, err error) {
	for line = strings.TrimSpace(line); line != ""; line = strings.TrimSpace(line) {
		word, rest, _ := strings.Cut(line, " ")
		if line[0] == '"' {
			if word, err = strconv.QuotedPrefix(line); err != nil {
				return nil, err
			}
			rest = line[len(word):]
			word, _ = strconv.Unquote(word) // QuotedPrefix has checked it
		}
		words, line = append(words, word), rest
	}
	return words, nil
}
