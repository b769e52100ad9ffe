package incident

import (
	"encoding/json"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// A jsonText is a user's bytes, in the form that "yore cli --json" gives them.
type jsonText string

func (t jsonText) MarshalJSON() ([]byte, error) { return display.AppendJSONString(nil, string(t)), nil }

// A jsonTime has the form of a time in a reply. The zero time is null.
type jsonTime time.Time

func (t jsonTime) MarshalJSON() ([]byte, error) {
	if time.Time(t).IsZero() {
		return []byte("null"), nil
	}
	return json.Marshal(exactTime(time.Time(t)))
}

// writeJSON writes one line.
func (s *Session) writeJSON(v any) error {
	encoder := json.NewEncoder(s.Out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// convert never returns nil, which JSON would write as null.
func convert[From, To any](items []From, each func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = each(item)
	}
	return converted
}
