package incident

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// Activity shows who wrote what. A window that starts before the history does is shortened.
func (s *Session) Activity(ctx context.Context, o client.ActivityOptions) error {
	o.AllDatabases = s.AllDatabases
	rows, err := s.activityRows(ctx, o)
	// Each shard has a horizon of its own, so a second may refuse what the first has offered.
	for {
		old, ok := errors.AsType[*client.TooOldError](err)
		if !ok || !old.Horizon.After(s.From) || old.Horizon.After(s.To) {
			break
		}
		s.From = old.Horizon
		rows, err = s.activityRows(ctx, o)
	}
	switch {
	case err != nil:
		return explain(err)
	case s.JSON:
		return s.writeJSON(activityJSON{jsonTime(s.From), jsonTime(s.To), convert(rows, newRowJSON)})
	case len(rows) == 0:
		_, err := fmt.Fprintf(s.Out, "No such writes %s.\n%s", s.window(), clientHint(o.Client))
		return err
	}
	return s.showActivity(rows, o)
}

func (s *Session) activityRows(ctx context.Context, o client.ActivityOptions) ([]client.ActivityRow, error) {
	defer s.startProgress("Counting writes").stop()
	return s.Yore.Activity(ctx, s.From, s.To, o)
}

func (s *Session) showActivity(rows []client.ActivityRow, o client.ActivityOptions) error {
	w := tabwriter.NewWriter(s.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "Writes %s\n\n%s\tWRITES\tDELETES\tFIRST\tLAST", s.window(), strings.ToUpper(cmp.Or(o.By, "client")))
	if o.Buckets > 0 {
		fmt.Fprintf(w, "\tOVER TIME (%v a bar)", roughly(s.To.Sub(s.From)/time.Duration(o.Buckets)))
	}
	for _, r := range rows {
		// Rounded outwards, the two times are a window that holds all of the row's writes.
		first, last := r.First.Add(-1), r.Last.Add(time.Millisecond-1)
		fmt.Fprintf(w, "\n%s\t%6d\t%7d\t%s\t%s", rowName(r), r.Writes, r.Deletes, shortTime(first), shortTime(last))
		if len(r.Buckets) > 0 {
			fmt.Fprint(w, "\t", bars(r.Buckets))
		}
	}
	fmt.Fprintln(w)
	return w.Flush()
}

// rowName adds the libraries, which tell apart the programs that have no client name.
func rowName(r client.ActivityRow) string {
	name := display.Clipped(r.Name, display.Word)
	if len(r.Libraries) == 0 {
		return name
	}
	return name + " (" + display.Clipped(strings.Join(r.Libraries, ", "), display.Escape) + ")"
}

// roughly keeps two or three digits of a span.
func roughly(d time.Duration) time.Duration {
	for _, unit := range []time.Duration{time.Minute, time.Second, 100 * time.Millisecond, time.Millisecond} {
		if d >= 10*unit {
			return d.Round(unit)
		}
	}
	return d.Round(time.Microsecond)
}

var barHeights = []rune("·▁▂▃▄▅▆▇█")

// bars draws counts against the largest of them, so that a quiet writer's shape shows beside a busy
// one's. Only a count of 0 is a dot.
func bars(counts []int64) string {
	largest, steps := max(slices.Max(counts), 1), int64(len(barHeights)-1)
	return string(convert(counts, func(n int64) rune { return barHeights[(n*steps+largest-1)/largest] }))
}

type activityJSON struct {
	From jsonTime  `json:"from"`
	To   jsonTime  `json:"to"`
	Rows []rowJSON `json:"rows"`
}

type rowJSON struct {
	Name      jsonText   `json:"name"`
	Writes    int64      `json:"writes"`
	Deletes   int64      `json:"deletes"`
	First     jsonTime   `json:"first"`
	Last      jsonTime   `json:"last"`
	Buckets   []int64    `json:"buckets,omitempty"`
	Libraries []jsonText `json:"libraries,omitempty"`
}

func newRowJSON(r client.ActivityRow) rowJSON {
	libraries := convert(r.Libraries, func(name string) jsonText { return jsonText(name) })
	return rowJSON{jsonText(r.Name), r.Writes, r.Deletes, jsonTime(r.First), jsonTime(r.Last), r.Buckets, libraries}
}
