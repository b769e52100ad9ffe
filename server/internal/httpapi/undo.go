package httpapi

import (
	"net/http"
	"strconv"
	"strings"
)

func activity(x *exchange) error {
	w, err := x.window()
	if err != nil {
		return err
	}
	args := x.withOptions(w.command("ACTIVITY"), "by", "buckets", "client", "command", "match")
	if x.query.Get("limit") != "" {
		if args, err = x.withCount(args); err != nil {
			return err
		}
	}
	rows, err := x.do(args...)
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, append(x.appendRecords(name(w.openReply(x), "rows"), &rows), '}'))
}

func diff(x *exchange) error {
	w, args, err := x.diffCommand()
	if err != nil {
		return err
	}
	r, err := x.do(args...)
	if err != nil {
		return err
	}
	r.length()
	cursor := r.text()
	out := x.appendRecords(name(w.openReply(x), "entries"), &r)
	if string(cursor) != "0" {
		out = x.appendField(out, "cursor", w.wrapCursor(cursor))
	}
	return x.send(http.StatusOK, append(out, '}'))
}

func (x *exchange) diffCommand() (w window, args [][]byte, err error) {
	cursor := []byte("0")
	if text := x.query.Get("cursor"); text != "" {
		w, cursor, err = unwrapCursor(text)
	} else {
		w, err = x.window()
	}
	if err != nil {
		return w, nil, err
	}
	args = append(x.withOptions(w.command("DIFF"), "match"), []byte("CURSOR"), cursor)
	if args, err = x.withCount(args); err != nil {
		return w, nil, err
	}
	args, err = x.withValues(args)
	return w, args, err
}

func undo(x *exchange) error {
	b, err := x.body("from", "to", "client", "command", "match", "onConflict", "dryRun")
	if err != nil {
		return err
	}
	w, err := b.window(x.session.Now())
	if err != nil {
		return err
	}
	args := w.command("UNDO")
	for _, field := range []string{"client", "command", "match", "onConflict"} {
		if !b.has(field) {
			continue
		}
		value, err := word(b[field])
		if err != nil {
			return fieldError(field, err)
		}
		// Taking an empty pattern as left out would undo everyone's writes.
		if len(value) == 0 {
			return badRequest("%s must not be empty", field)
		}
		args = append(args, []byte(strings.ToUpper(field)), value)
	}
	if dryRun, err := b.boolean("dryRun"); err != nil {
		return err
	} else if dryRun {
		args = append(args, []byte("DRYRUN"))
	}
	r, err := x.do(args...)
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, append(x.appendRecordFields(w.openReply(x), &r), '}'))
}

// withOptions adds the parameters that are given to a command, as its options of the same names.
func (x *exchange) withOptions(args [][]byte, parameters ...string) [][]byte {
	for _, p := range parameters {
		if value := x.query.Get(p); value != "" {
			args = append(args, argv(strings.ToUpper(p), value)...)
		}
	}
	return args
}

// withCount adds the parameter limit to a command, as its COUNT.
func (x *exchange) withCount(args [][]byte) ([][]byte, error) {
	limit, err := x.limit()
	return append(args, argv("COUNT", strconv.Itoa(limit))...), err
}

// appendRecords is appendJSON for a reply in which Yore, and no user, names the fields of every
// map. It spells those names as the other routes do: more_elements becomes moreElements.
func (x *exchange) appendRecords(dst []byte, r *reply) []byte {
	switch r.Peek() {
	case '%':
		return append(x.appendRecordFields(append(dst, '{'), r), '}')
	case '*':
		dst = append(dst, '[')
		for range r.length() {
			dst = x.appendRecords(comma(dst), r)
		}
		return append(dst, ']')
	}
	return x.appendJSON(dst, r)
}

// appendRecordFields adds the fields of a map to an object that is open.
func (x *exchange) appendRecordFields(dst []byte, r *reply) []byte {
	for range r.length() {
		dst = x.appendRecords(name(dst, camelCase(string(r.text()))), r)
	}
	return dst
}

func camelCase(field string) string {
	first, rest, _ := strings.Cut(field, "_")
	if rest == "" {
		return first
	}
	return first + strings.ToUpper(rest[:1]) + camelCase(rest[1:])
}
