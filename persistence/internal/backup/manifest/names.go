package manifest

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// The names of objects. Numbers have leading zeros, so that a listing is in their order.
//
//	pages/<generation>-<ID>
//	pages/<generation>-<ID>.copy
//	data/<generation>-<shard>-<time>-<ID>
//	tail/<run>/<number>
//	probe/<generation>-<ID>
const (
	RootName   = "manifest"
	CopyName   = RootName + copySuffix
	DataPrefix = "data/"

	copySuffix  = ".copy"
	pagePrefix  = "pages/"
	tailPrefix  = "tail/"
	probePrefix = "probe/"

	idLength         = 24
	generationDigits = 8
	timeDigits       = 19
	numberDigits     = 12
	maxGeneration    = 1e8 - 1
	maxNumber        = 1e12 - 1
)

// NewID returns a random ID for a run.
func NewID() string {
	var b [idLength / 2]byte
	_, _ = rand.Read(b[:]) // it never fails
	return hex.EncodeToString(b[:])
}

func isID(s string) bool {
	return len(s) == idLength && !strings.ContainsFunc(s, func(c rune) bool { return (c < '0' || c > '9') && (c < 'a' || c > 'f') })
}

func newName(prefix string, generation int64) string {
	return fmt.Sprintf("%s%0*d-%s", prefix, generationDigits, generation, NewID())
}

// A Stamp is in the name of a data object. It lets a shard tell its own orphans from other uploads.
type Stamp struct {
	Shard int   // the ID of the writer's shard
	Time  int64 // of the upload, by the writer's clock
}

func dataName(generation int64, by Stamp, id string) string {
	return fmt.Sprintf("%s%0*d-%d-%0*d-%s", DataPrefix, generationDigits, generation, by.Shard, timeDigits, by.Time, id)
}

// StampOf returns the stamp of a data object, and false for any other name.
func StampOf(name string) (Stamp, bool) {
	_, by, ok := parseDataName(name)
	return by, ok
}

func parseDataName(name string) (generation int64, by Stamp, ok bool) {
	rest, hasPrefix := strings.CutPrefix(name, DataPrefix)
	generationText, rest, _ := strings.Cut(rest, "-")
	shardText, rest, _ := strings.Cut(rest, "-")
	timeText, id, _ := strings.Cut(rest, "-")
	generation, hasGeneration := parseDigits(generationText, generationDigits)
	t, hasTime := parseDigits(timeText, timeDigits)
	shard, err := strconv.ParseUint(shardText, 10, 31)
	return generation, Stamp{Shard: int(shard), Time: t}, hasPrefix && hasGeneration && hasTime && err == nil && isID(id)
}

// generationOf returns the generation in a name that newName made with that prefix.
func generationOf(name, prefix string) (generation int64, ok bool) {
	rest, hasPrefix := strings.CutPrefix(name, prefix)
	digits, id, _ := strings.Cut(rest, "-")
	if !hasPrefix || !isID(id) {
		return 0, false
	}
	return parseDigits(digits, generationDigits)
}

func tailFolder(run string) string { return tailPrefix + run + "/" }

// PieceName returns the name of a piece of a run's tail.
func PieceName(run string, number int64) string {
	return fmt.Sprintf("%s%0*d", tailFolder(run), numberDigits, number)
}

func parsePieceName(name string) (run string, number int64, ok bool) {
	rest, hasPrefix := strings.CutPrefix(name, tailPrefix)
	run, digits, _ := strings.Cut(rest, "/")
	if !hasPrefix || !isID(run) {
		return "", 0, false
	}
	number, ok = parseDigits(digits, numberDigits)
	return run, number, ok
}

func parseDigits(s string, count int) (int64, bool) {
	n, err := strconv.ParseUint(s, 10, 63)
	return int64(n), err == nil && len(s) == count
}
