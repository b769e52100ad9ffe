package incident

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/putback"
)

// readyForPrimary comes before the dry run of an undo whose writes go to the primary.
func (s *Session) readyForPrimary(ctx context.Context, u Undo) (err error) {
	if err := s.checkPrimary(ctx, u.Writing, u.DryRun); err != nil {
		return err
	}
	if err := s.catchUp(ctx, u.Primary); err != nil {
		return err
	}
	if u.UpToNow {
		if s.To, err = s.Yore.Now(ctx); err != nil {
			return err
		}
	}
	return explain(s.checkGaps(ctx, u.Writing, s.To, client.ActivityOptions{Client: u.Client, Command: u.Command, Match: u.Match}))
}

// applyToPrimary plans each database again just before it writes, since the question may have taken a while.
func (s *Session) applyToPrimary(ctx context.Context, u Undo, plan client.UndoResult) error {
	s.sayHowToResume(u.commandLine(u.arguments(s.From, s.To)...))
	done := client.UndoResult{FirstConflicts: plan.FirstConflicts}
	interruptible, stop := u.CatchSignals(ctx)
	written, err := s.withKeyCount("Undoing", func(written *putback.Outcome) error {
		for _, part := range plan.Parts {
			if err := s.undoDatabase(interruptible, u, part.DB, written, &done); err != nil {
				return err
			}
		}
		return u.Primary.CatchUp(interruptible, func(string) {}) // so that the bookmark follows the writes
	})
	stop()

	var reverse string
	if done.Keys > 0 && u.Primary.Mismatch == "" {
		after := "now"
		if err == nil {
			after = s.bookmark(ctx)
		}
		reverse = u.reverseCommand(done.Before, after)
	}
	out := s.Out
	if s.JSON {
		report := s.newUndoJSON(done, false, reverse)
		report.Skipped, out = written.Skipped, s.Notices
		err = errors.Join(err, s.writeJSON(report))
	} else {
		fmt.Fprintf(out, "\n%s on %s: %s changed, and %s.\n", outcomeWord("Undone", err), display.Escape(u.Primary.Addr()), count(done.Keys, "key"), haveConflicts(done.Conflicts))
	}
	skipped := showSkipped(out, written)
	if reverse != "" && !s.JSON {
		fmt.Fprintf(out, "To take this undo back:\n  %s\n", reverse)
	}
	if err != nil {
		return fmt.Errorf("the undo did not finish: %w; the command above does the rest", explain(err))
	}
	return cmp.Or(skipped, u.status(done))
}

func outcomeWord(success string, err error) string {
	if err != nil {
		return "Stopped"
	}
	return success
}

// undoDatabase adds what it does to done.
func (s *Session) undoDatabase(ctx context.Context, u Undo, db int, written *putback.Outcome, done *client.UndoResult) (err error) {
	part := client.UndoPart{Addr: u.Primary.Addr(), DB: db}
	for cursor, more := "", true; more && err == nil; more = cursor != "" {
		var plan *putback.UndoPlan
		if plan, err = s.planPart(ctx, u, db, cursor); err != nil {
			break
		}
		if part.Conflicts += plan.Conflicts; u.OnConflict == "abort" && plan.Conflicts > 0 {
			err = errors.New("a conflict has come up since the dry run, and --on-conflict is abort")
			break
		}
		if done.Before.IsZero() {
			done.Before = plan.Before
		}
		cursor, err = plan.Next, u.Primary.Undo(ctx, plan, written)
	}
	part.Keys, part.Err = written.Keys()-done.Keys, err
	done.Keys, done.Conflicts, done.Parts = written.Keys(), done.Conflicts+part.Conflicts, append(done.Parts, part)
	return err
}

func (s *Session) planPart(ctx context.Context, u Undo, db int, cursor string) (*putback.UndoPlan, error) {
	if err := u.Primary.CatchUp(ctx, func(string) {}); err != nil {
		return nil, err
	}
	return u.Primary.PlanUndo(ctx, db, s.From, s.To, u.UndoOptions, cursor)
}

// arguments returns the flags that select the same writes.
func (u Undo) arguments(from, to time.Time) []string {
	words := []string{"--from", exactTime(from), "--to", exactTime(to)}
	for _, flag := range [][2]string{{"--client", u.Client}, {"--command", u.Command}, {"--match", u.Match}} {
		if flag[1] != "" {
			words = append(words, flag[:]...)
		}
	}
	if u.OnConflict != "skip" {
		words = append(words, "--on-conflict", u.OnConflict)
	}
	return words
}
