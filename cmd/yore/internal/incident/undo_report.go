package incident

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// shownConflicts leaves the counts on the screen when the question is asked.
const shownConflicts = 10

func (s *Session) showPlan(out io.Writer, u Undo, plan client.UndoResult) {
	fmt.Fprintf(out, "Dry run: undo %s, %s.\n", u.selection(), s.window())
	fmt.Fprintf(out, "%s would change, and %s.\n", count(plan.Keys, "key"), haveConflicts(plan.Conflicts))
	if len(plan.Parts) > 1 || len(plan.Parts) == 1 && plan.Parts[0].DB != 0 {
		w := newTable(out, "SERVER\tDB\tKEYS\tCONFLICTS")
		for _, p := range plan.Parts {
			fmt.Fprintf(w, "%s\t%d\t%d\t%d\n", display.Escape(p.Addr), p.DB, p.Keys, p.Conflicts)
		}
		_ = w.Flush() // a report that cannot be written must not stop an undo
	}
	showConflicts(out, u, plan)
}

// selection says in words which writes are undone.
func (u Undo) selection() string {
	text := "the writes"
	if u.Client == "" {
		text += " of EVERY client"
	} else {
		text += " of " + display.Word(u.Client)
	}
	if u.Command != "" {
		text += " made by " + display.Word(strings.ToUpper(u.Command))
	}
	if u.Match != "" {
		text += " to " + display.Word(u.Match)
	}
	return text
}

func haveConflicts(keys int64) string {
	switch keys {
	case 0:
		return "there are no conflicts"
	case 1:
		return "1 key has a conflict"
	}
	return fmt.Sprint(keys, " keys have conflicts")
}

func newTable(out io.Writer, header string) *tabwriter.Writer {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "\n%s\n", header)
	return w
}

func showConflicts(out io.Writer, u Undo, r client.UndoResult) {
	if len(r.FirstConflicts) == 0 {
		return
	}
	w := newTable(out, "DB\tKEY\tELEMENT\tWRITTEN SINCE BY\tCOMMAND\tTIME\tREASON")
	for _, c := range r.FirstConflicts[:min(len(r.FirstConflicts), shownConflicts)] {
		element, at := "-", "-"
		if c.Element != nil {
			element = display.Clipped(*c.Element, display.Word)
		}
		if !c.Time.IsZero() {
			at = shortTime(c.Time)
		}
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n", c.DB, display.Clipped(c.Key, display.Word), element,
			display.Clipped(c.Client, display.Word), display.Word(c.Command), at, display.Escape(c.Reason))
	}
	_ = w.Flush() // as in showPlan
	if len(r.FirstConflicts) > shownConflicts {
		fmt.Fprintf(out, "These are the first %d conflicts, and --json lists up to 100.\n", shownConflicts)
	}
	switch u.OnConflict {
	case "skip":
		fmt.Fprintln(out, "What is in conflict is left alone. To put it back too, add --on-conflict force.")
	case "force":
		fmt.Fprintln(out, "These later writes are overwritten, because --on-conflict is force.")
	}
}

func (s *Session) showOutcome(u Undo, plan, done client.UndoResult, failed bool, reverse string) {
	if failed {
		showParts(s.Out, plan, done)
	} else {
		fmt.Fprintf(s.Out, "\nUndone: %s changed, and %s.\n", count(done.Keys, "key"), haveConflicts(done.Conflicts))
		if done.Conflicts != plan.Conflicts { // others went on writing after the dry run
			showConflicts(s.Out, u, done)
		}
	}
	if reverse != "" {
		fmt.Fprintf(s.Out, "To take this undo back:\n  %s\n", reverse)
	}
}

// showParts says what became of each part of an undo that failed.
func showParts(out io.Writer, plan, done client.UndoResult) {
	w := newTable(out, "SERVER\tDB\tOUTCOME")
	row := func(p client.UndoPart, outcome string) {
		fmt.Fprintf(w, "%s\t%d\t%s\n", display.Escape(p.Addr), p.DB, display.Escape(outcome))
	}
	for _, p := range done.Parts {
		row(p, outcome(p))
	}
	for _, p := range plan.Parts {
		if !slices.ContainsFunc(done.Parts, func(d client.UndoPart) bool { return d.Addr == p.Addr && d.DB == p.DB }) {
			row(p, "not undone")
		}
	}
	_ = w.Flush() // as in showPlan
}

func outcome(p client.UndoPart) string {
	_, refused := errors.AsType[redis.Error](p.Err)
	switch {
	case p.Err == nil:
		return "undone: " + count(p.Keys, "key") + " changed"
	case p.Keys > 0:
		return fmt.Sprintf("%s changed, and then: %v", count(p.Keys, "key"), p.Err)
	case refused:
		return "not undone: " + p.Err.Error()
	}
	return "unknown, either all undone or not at all: " + p.Err.Error()
}

// reverseCommand returns the command line that undoes an undo which was made between two times.
func (u Undo) reverseCommand(before time.Time, after string) string {
	return u.commandLine("--from", exactTime(before), "--to", after, "--command", "undo")
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

var dollarQuotable = strings.NewReplacer(`\`, `\\`, `'`, `\'`)

// shellWord quotes a word for a POSIX shell. Only $'…' can spell bytes that are not printable.
func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	if display.Escape(word) != word {
		return "$'" + display.Escape(dollarQuotable.Replace(word)) + "'"
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

type undoJSON struct {
	From           jsonTime       `json:"from"`
	To             jsonTime       `json:"to"`
	DryRun         bool           `json:"dry_run"`
	Keys           int64          `json:"keys"`
	Conflicts      int64          `json:"conflicts"`
	FirstConflicts []conflictJSON `json:"first_conflicts"`
	Skipped        int64          `json:"skipped,omitempty"`
	Parts          []partJSON     `json:"parts"`
	Before         jsonTime       `json:"before"`
	Reverse        jsonText       `json:"reverse,omitempty"`
}

type conflictJSON struct {
	DB      int       `json:"db"`
	Key     jsonText  `json:"key"`
	Element *jsonText `json:"element"`
	Client  jsonText  `json:"client"`
	Command jsonText  `json:"command"`
	Time    jsonTime  `json:"time"`
	Reason  jsonText  `json:"reason"`
}

type partJSON struct {
	Server    jsonText `json:"server"`
	DB        int      `json:"db"`
	Keys      int64    `json:"keys"`
	Conflicts int64    `json:"conflicts"`
	Error     jsonText `json:"error,omitempty"`
}

func (s *Session) newUndoJSON(r client.UndoResult, dryRun bool, reverse string) undoJSON {
	return undoJSON{
		From: jsonTime(s.From), To: jsonTime(s.To), DryRun: dryRun, Keys: r.Keys, Conflicts: r.Conflicts,
		FirstConflicts: convert(r.FirstConflicts, newConflictJSON), Parts: convert(r.Parts, newPartJSON),
		Before: jsonTime(r.Before), Reverse: jsonText(reverse),
	}
}

func newConflictJSON(c client.UndoConflict) conflictJSON {
	return conflictJSON{c.DB, jsonText(c.Key), (*jsonText)(c.Element), jsonText(c.Client), jsonText(c.Command), jsonTime(c.Time), jsonText(c.Reason)}
}

func newPartJSON(p client.UndoPart) partJSON {
	part := partJSON{Server: jsonText(p.Addr), DB: p.DB, Keys: p.Keys, Conflicts: p.Conflicts}
	if p.Err != nil {
		part.Error = jsonText(outcome(p))
	}
	return part
}
