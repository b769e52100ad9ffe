package httpapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

func mget(x *exchange) error {
	b, err := x.body("keys")
	if err != nil {
		return err
	}
	keys, err := b.words("keys")
	if err != nil {
		return err
	}
	if len(keys) == 0 {
		return badRequest("keys must not be empty")
	}
	return x.sendResult("values", append(argv("MGET"), keys...))
}

// mset is one commit. As MSET does, it drops the TTLs that the keys had.
func mset(x *exchange) error {
	b, err := x.body("kv", "ttlSeconds")
	if err != nil {
		return err
	}
	pairs, err := b.pairs("kv")
	if err != nil {
		return err
	}
	life, err := b.lifetime(x.session.Now())
	if err != nil {
		return err
	}
	n, args := len(pairs)/2, argv("MSET")
	if life.deadline != nil {
		args = argv("MSETEX", strconv.Itoa(n))
	}
	x.probe.Persist = life.forever
	if _, err := x.doProbed(slices.Concat(args, pairs, life.deadline)...); err != nil {
		return err
	}
	return x.send(http.StatusOK, fmt.Appendf(x.buf, `{"count":%d}`, n))
}

// pairs reads a required object as keys and values in turn.
func (b body) pairs(field string) ([][]byte, error) {
	if !b.has(field) {
		return nil, errRequired(field)
	}
	var values body
	if json.Unmarshal(b[field], &values) != nil || len(values) == 0 {
		return nil, badRequest("%s must be an object with at least one key", field)
	}
	keys := slices.Sorted(maps.Keys(values))
	if slices.ContainsFunc(keys, func(key string) bool { return strings.ContainsRune(key, utf8.RuneError) }) && hasLoneSurrogate(b[field]) {
		return nil, fieldError(field, errLoneSurrogate)
	}
	pairs := make([][]byte, 0, 2*len(keys))
	for _, key := range keys {
		value, err := stored(values[key])
		if err != nil {
			return nil, fieldError(field+"["+quoted(key)+"]", err)
		}
		pairs = append(pairs, []byte(key), value)
	}
	return pairs, nil
}
