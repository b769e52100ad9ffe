package client

import (
	"cmp"
	"fmt"
	"time"
)

// A decoder takes apart a reply as go-redis gives it. It keeps the first error, and
// gives zero values for what it cannot read.
type decoder struct{ err error }

func (d *decoder) fail(got any, want string) {
	d.err = cmp.Or(d.err, fmt.Errorf("yore: the reply has a %T where %s should be", got, want))
}

func as[T any](d *decoder, reply any) T {
	value, ok := reply.(T)
	if !ok {
		d.fail(reply, fmt.Sprintf("a %T", value))
	}
	return value
}

func (d *decoder) pair(reply any) (first, second any) {
	if list, _ := reply.([]any); len(list) == 2 {
		return list[0], list[1]
	}
	d.fail(reply, "a pair")
	return nil, nil
}

func (d *decoder) time(reply any) time.Time {
	t, err := time.Parse(time.RFC3339Nano, as[string](d, reply))
	d.err = cmp.Or(d.err, err)
	return t
}

// fields visits a map, which RESP2 sends as a flat array.
func (d *decoder) fields(reply any, visit func(name string, value any)) {
	if fields, ok := reply.(map[any]any); ok {
		for name, value := range fields {
			visit(as[string](d, name), value)
		}
		return
	}
	for flat := as[[]any](d, reply); len(flat) >= 2; flat = flat[2:] {
		visit(as[string](d, flat[0]), flat[1])
	}
}

func list[T any](d *decoder, reply any, decode func(any) T) []T {
	replies := as[[]any](d, reply)
	values := make([]T, len(replies))
	for i, reply := range replies {
		values[i] = decode(reply)
	}
	return values
}

func (d *decoder) text(reply any) string      { return as[string](d, reply) }
func (d *decoder) integer(reply any) int64    { return as[int64](d, reply) }
func (d *decoder) command(reply any) []string { return list(d, reply, d.text) }

func (d *decoder) optionalText(reply any) *string {
	if reply == nil {
		return nil
	}
	return new(d.text(reply))
}

// entry passes over fields that it does not know, which a later server may add.
func (d *decoder) entry(reply any) (e Entry) {
	d.fields(reply, func(name string, value any) {
		switch name {
		case "key":
			e.Key, _ = value.(string) // nil in an entry that has none
		case "key_hash":
			e.KeyHash = d.text(value)
		case "slots":
			e.Slots = d.text(value)
		case "version":
			e.Version = as[int64](d, value)
		case "time":
			e.Time = d.time(value)
		case "command":
			e.Command = d.text(value)
		case "client":
			e.Client = d.text(value)
		case "type":
			e.Type = d.text(value)
		case "deleted":
			e.Deleted = as[int64](d, value) != 0
		case "value":
			e.Value = d.text(value)
		case "change":
			e.Change = list(d, value, d.command)
		case "expires_at":
			e.ExpiresAt = d.time(value)
		case "evicted_at":
			e.EvictedAt = d.time(value)
		}
	})
	return e
}
