package httpapi

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
)

var errAbsent = httpError{http.StatusNotFound, "no such key"}

// etag is strong, because a key never gets the same version twice.
func etag(version uint64) string {
	var room [22]byte
	return string(append(strconv.AppendUint(append(room[:0], '"'), version, 10), '"'))
}

// tag gives the reply the version of the probed key.
func (x *exchange) tag() {
	if m := &x.probe.After; m.Exists() {
		x.w.Header()["Etag"] = []string{etag(m.Version)}
	}
}

// matches reports whether a header's lists of tags name the key's version.
func matches(lists []string, m *kv.Meta, allowWeak bool) bool {
	for _, list := range lists {
		for tag := range strings.SplitSeq(list, ",") {
			if tag = strings.TrimSpace(tag); allowWeak {
				tag = strings.TrimPrefix(tag, "W/")
			}
			if m.Exists() && (tag == "*" || tag == etag(m.Version)) {
				return true
			}
		}
	}
	return false
}

// conditions says whether the key passes If-Match, and If-None-Match.
func (x *exchange) conditions(m *kv.Meta) (match, noneMatch bool) {
	wanted := x.r.Header["If-Match"]
	return wanted == nil || matches(wanted, m, false), !matches(x.r.Header["If-None-Match"], m, true)
}

func errPrecondition(m *kv.Meta) error {
	return httpError{http.StatusPreconditionFailed, "the condition does not hold: current version is " + strconv.FormatUint(m.Version, 10)}
}

// write runs a command on the request's key, if that meets the request's
// conditions. They are checked with the key locked.
func (x *exchange) write(mustExist bool, command string, args ...[]byte) (reply, error) {
	x.probe.Check = func(before kv.Meta) error {
		if mustExist && !before.Exists() {
			return errAbsent
		}
		if match, noneMatch := x.conditions(&before); !match || !noneMatch {
			return errPrecondition(&before)
		}
		return nil
	}
	return x.doProbed(append([][]byte{[]byte(command), x.key}, args...)...)
}

// wanted reports whether a read, which has been probed, is still to be answered.
func (x *exchange) wanted() (bool, error) {
	m := &x.probe.After
	if !m.Exists() {
		return false, errAbsent
	}
	match, noneMatch := x.conditions(m)
	if !match {
		return false, errPrecondition(m)
	}
	if !noneMatch {
		x.sendHeader(http.StatusNotModified)
	}
	return noneMatch, nil
}

func (x *exchange) sendHeader(status int) {
	x.prepare()
	x.tag()
	x.w.WriteHeader(status)
}
