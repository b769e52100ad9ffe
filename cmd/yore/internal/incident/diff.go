package incident

import (
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// diffColumns have fixed widths, so that rows can be written as they arrive.
const diffColumns = "%2v  %-7s  %-6s  %s\n"

// Diff lists the keys that differ.
func (s *Session) Diff(ctx context.Context, o client.DiffOptions) error {
	o.AllDatabases = s.AllDatabases
	changes, total, err := s.listDiff(ctx, o)
	switch {
	case err != nil || s.JSON:
		return explain(err)
	case total == 0:
		_, err = fmt.Fprintf(s.Out, "No such key differs between %s and %s.\n", shortTime(s.From), shortTime(s.To))
	default:
		_, err = fmt.Fprintf(s.Out, "\n%s between %s and %s: %d added, %d removed, %d changed.\n", count(total, "difference"),
			shortTime(s.From), shortTime(s.To), changes["added"], changes["removed"], changes["changed"])
	}
	return err
}

// listDiff writes the keys, and counts them by their kind of change and in all.
func (s *Session) listDiff(ctx context.Context, o client.DiffOptions) (changes map[string]int64, total int64, err error) {
	p := s.startProgress("Comparing keys")
	defer p.stop()
	changes = make(map[string]int64)
	for k, err := range s.Yore.Diff(ctx, s.From, s.To, o) {
		if err != nil {
			return nil, 0, err
		}
		changes[k.Change]++
		total++
		err = p.print("Comparing keys: "+count(total, "difference")+" so far", func() error {
			if s.JSON {
				return s.writeJSON(newKeyJSON(k))
			}
			_, err := io.WriteString(s.Out, keyRows(k, total == 1))
			return err
		})
		if err != nil {
			return nil, 0, err
		}
	}
	return changes, total, nil
}

// keyRows is a key's row, and below it a row for each of its values that differs.
func keyRows(k client.KeyDiff, withHeader bool) string {
	var b strings.Builder
	if withHeader {
		fmt.Fprintf(&b, diffColumns, "DB", "CHANGE", "TYPE", "KEY")
	}
	fmt.Fprintf(&b, diffColumns, k.DB, display.Escape(k.Change), display.Escape(k.Type), display.Word(k.Key))
	detail := func(format string, args ...any) {
		fmt.Fprintf(&b, diffColumns, "", "", "", "  "+fmt.Sprintf(format, args...))
	}
	if k.TypeBefore != "" {
		detail("(type) %s → %s", display.Escape(k.TypeBefore), display.Escape(k.Type))
	}
	if k.Before != nil || k.After != nil {
		detail("%s → %s", value(k.Before), value(k.After))
	}
	for _, e := range k.Elements {
		detail("%s: %s → %s", display.Clipped(e.Element, display.Word), value(e.Before), value(e.After))
		if !e.ExpiresBefore.Equal(e.ExpiresAfter) && e.After != nil {
			detail("  (expires) %s → %s", deadline(e.ExpiresBefore), deadline(e.ExpiresAfter))
		}
	}
	if k.MoreElements > 0 {
		detail("(and %s)", count(k.MoreElements, "more element"))
	}
	if !k.ExpiresBefore.Equal(k.ExpiresAfter) {
		detail("(expires) %s → %s", deadline(k.ExpiresBefore), deadline(k.ExpiresAfter))
	}
	return b.String()
}

func value(text *string) string {
	if text == nil {
		return "(none)"
	}
	return display.Clipped(*text, display.Quote)
}

func deadline(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return shortTime(t)
}

type keyJSON struct {
	DB            int           `json:"db"`
	Key           jsonText      `json:"key"`
	Change        string        `json:"change"`
	Type          string        `json:"type"`
	TypeBefore    string        `json:"type_before,omitempty"`
	Before        *jsonText     `json:"before,omitempty"`
	After         *jsonText     `json:"after,omitempty"`
	Elements      []elementJSON `json:"elements,omitempty"`
	MoreElements  int64         `json:"more_elements,omitempty"`
	ExpiresBefore jsonTime      `json:"expires_before,omitzero"`
	ExpiresAfter  jsonTime      `json:"expires_after,omitzero"`
}

type elementJSON struct {
	Element       jsonText  `json:"element"`
	Before        *jsonText `json:"before"`
	After         *jsonText `json:"after"`
	ExpiresBefore jsonTime  `json:"expires_before,omitzero"`
	ExpiresAfter  jsonTime  `json:"expires_after,omitzero"`
}

func newKeyJSON(k client.KeyDiff) keyJSON {
	return keyJSON{
		DB: k.DB, Key: jsonText(k.Key), Change: k.Change, Type: k.Type, TypeBefore: k.TypeBefore,
		Before: (*jsonText)(k.Before), After: (*jsonText)(k.After),
		Elements: convert(k.Elements, func(e client.ElementDiff) elementJSON {
			return elementJSON{jsonText(e.Element), (*jsonText)(e.Before), (*jsonText)(e.After), jsonTime(e.ExpiresBefore), jsonTime(e.ExpiresAfter)}
		}),
		MoreElements: k.MoreElements, ExpiresBefore: jsonTime(k.ExpiresBefore), ExpiresAfter: jsonTime(k.ExpiresAfter),
	}
}
