package adopt

import (
	"encoding/json"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
)

// tailSize is how much of a file's end its fingerprint covers.
const tailSize = 64 << 10

// A fingerprint changes when Redis writes to a file, and not when the file is copied: an
// append-only file grows, and an RDB file ends in a checksum of the whole.
type fingerprint struct {
	Size int64  `json:"size"`
	Tail uint32 `json:"tail_crc"`
}

// fingerprints are by path within the folder.
type fingerprints map[string]fingerprint

// fingerprints leaves out files that cannot be read.
func (f files) fingerprints() fingerprints {
	all := make(fingerprints)
	for _, path := range append([]string{f.rdb}, f.aof...) {
		if fp, err := fingerprintOf(path); err == nil {
			name, _ := filepath.Rel(f.dir, path) // it was joined to dir
			all[filepath.ToSlash(name)] = fp
		}
	}
	return all
}

func fingerprintOf(path string) (fingerprint, error) {
	file, err := os.Open(path)
	if err != nil {
		return fingerprint{}, err
	}
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return fingerprint{}, err
	}
	sum := crc32.NewIEEE()
	_, err = io.Copy(sum, io.NewSectionReader(file, max(size-tailSize, 0), tailSize))
	return fingerprint{size, sum.Sum32()}, err
}

// changedSince names the files that are new or differ. Removing a file is no change.
func (all fingerprints) changedSince(before fingerprints) (names []string) {
	for name, fp := range all {
		if before[name] != fp {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func (all fingerprints) encode() []byte {
	record, _ := json.Marshal(all) // strings and numbers cannot fail
	return append(record, '\n')
}

// decodeFingerprints returns none for a record that is missing or damaged, so every file counts as changed.
func decodeFingerprints(record []byte) (all fingerprints) {
	if json.Unmarshal(record, &all) != nil {
		return nil
	}
	return all
}
