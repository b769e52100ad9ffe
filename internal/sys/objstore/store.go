package objstore

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"
)

// A Store holds objects under names that CheckName accepts.
type Store interface {
	// Put stores a whole object and returns its tag. It fails with ErrConflict if the condition does not hold.
	Put(ctx context.Context, name string, data []byte, when Condition) (tag string, err error)
	// Get returns a whole object and its tag, or ErrNotFound.
	Get(ctx context.Context, name string) (data []byte, tag string, err error)
	// ReadAt fills p from an object, or fails: with ErrNotFound, or with ErrTooShort if the object ends first.
	ReadAt(ctx context.Context, name string, p []byte, offset int64) error
	// List yields the objects whose names start with prefix and sort after after, in byte order.
	// An error is the last thing that it yields.
	List(ctx context.Context, prefix, after string) iter.Seq2[Object, error]
	// Delete removes objects. One that is missing is no error; one that stays is.
	Delete(ctx context.Context, names ...string) error
	// String returns the store's URL, which has no secrets.
	String() string
}

// An Object is an entry of a listing.
type Object struct {
	Name string
	Size int64
}

// A Condition is what must hold for a Put to happen.
type Condition struct {
	checked bool
	tag     string // "" stands for no object
}

var (
	// Always is the zero Condition: the Put creates or replaces.
	Always = Condition{}
	// IfAbsent lets a Put only create.
	IfAbsent = IfTag("")
)

// IfTag lets a Put replace only the object that has the tag. With "" it is IfAbsent.
func IfTag(tag string) Condition { return Condition{checked: true, tag: tag} }

// Tag returns the tag that the condition asks for, or "" for Always and IfAbsent.
func (c Condition) Tag() string { return c.tag }

// The errors that another attempt does not cure.
var (
	ErrNotFound = errors.New("no such object")
	ErrConflict = errors.New("another writer has created or changed the object")
	ErrTooShort = errors.New("the object is shorter than expected")
	// ErrRefused is a request that the store will not serve until someone mends the
	// credentials, the permissions or the URL.
	ErrRefused = errors.New("refused")
	// ErrNoConditions is the answer of a store that says that it has no conditional Put.
	ErrNoConditions = errors.New("the store does not support conditional writes")
)

// Retryable reports whether another attempt may succeed where one failed with err.
func Retryable(err error) bool {
	return err != nil && !isAny(err, ErrNotFound, ErrConflict, ErrTooShort, ErrRefused, ErrNoConditions, context.Canceled)
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

// A Request is a kind of call. Its value is the word that errors and metrics give.
type Request string

// The kinds of call.
const (
	PutRequest    Request = "put"
	GetRequest    Request = "get"
	ReadRequest   Request = "read"
	ListRequest   Request = "list"
	DeleteRequest Request = "delete"
)

// Failed returns err with the request and the object that it is about, or nil if err is nil.
func Failed(s Store, r Request, name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %q: %w", r, strings.TrimSuffix(s.String(), "/")+"/"+name, err)
}

// CheckName fails with ErrRefused unless a name is made of letters, digits, "-", "_" and ".", in
// parts that are joined by "/" and do not start with ".". So no name leads outside its store.
func CheckName(name string) error {
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part[0] == '.' || strings.ContainsFunc(part, foreign) {
			return fmt.Errorf("%w: not a valid name for an object", ErrRefused)
		}
	}
	return nil
}

func foreign(c rune) bool {
	return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '-' && c != '_' && c != '.'
}

// tagOf returns the tag that Mem and Folder give to an object.
func tagOf(data []byte) string { return strconv.FormatUint(xxh3.Hash(data), 16) }
