package incident

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/client"
)

// An Undo is what "yore undo" is asked to do.
type Undo struct {
	client.UndoOptions
	Writing
	UpToNow bool // the window ends at the present, and so takes in what a replica has yet to receive
}

// Undo shows a dry run, asks, and then undoes the same window.
func (s *Session) Undo(ctx context.Context, u Undo) error {
	u.AllDatabases = s.AllDatabases
	if u.Primary != nil {
		if err := s.readyForPrimary(ctx, u); err != nil {
			return err
		}
	}
	plan, err := s.plan(ctx, u)
	if err != nil {
		return explain(err)
	}
	aborts := u.OnConflict == "abort" && plan.Conflicts > 0
	if u.DryRun || aborts || plan.Keys == 0 {
		return s.stopAtPlan(u, plan, aborts)
	}
	// With JSON the plan is for the person who is asked, and a script gets only the result.
	if !s.JSON {
		s.showPlan(s.Out, u, plan)
	} else if !u.Yes {
		s.showPlan(s.Notices, u, plan)
	}
	if u.Primary != nil {
		s.sayNotAtomic(u.Primary)
	}
	if err := s.ask(ctx, u.Writing, plan.Keys, "undo these writes"); err != nil {
		return err
	}
	if u.Primary != nil {
		return s.applyToPrimary(ctx, u, plan)
	}
	return s.apply(ctx, u, plan)
}

func (s *Session) plan(ctx context.Context, u Undo) (client.UndoResult, error) {
	defer s.startProgress("Trying a dry run").stop()
	u.DryRun = true
	return s.Yore.Undo(ctx, s.From, s.To, u.UndoOptions)
}

// stopAtPlan ends a run that has nothing to write, or must not write.
func (s *Session) stopAtPlan(u Undo, plan client.UndoResult, aborts bool) error {
	if s.JSON {
		if err := s.writeJSON(s.newUndoJSON(plan, true, "")); err != nil {
			return err
		}
		return u.status(plan)
	}
	s.showPlan(s.Out, u, plan)
	switch {
	case aborts:
		fmt.Fprintln(s.Out, "\nNothing was changed, because there are conflicts and --on-conflict is abort.")
	case plan.Keys == 0 && plan.Conflicts == 0:
		fmt.Fprintln(s.Out, "\nThere is nothing to undo: no write matches, or those that do are undone already.")
		fmt.Fprint(s.Out, clientHint(u.Client))
	default:
		fmt.Fprintln(s.Out, "\nNothing was changed.")
	}
	return u.status(plan)
}

func (u Undo) status(r client.UndoResult) error {
	if r.Conflicts > 0 && u.OnConflict != "force" {
		return keysRemain
	}
	return nil
}

func (s *Session) apply(ctx context.Context, u Undo, plan client.UndoResult) error {
	interruptible, stop := u.CatchSignals(ctx)
	p := s.startProgress("Undoing")
	done, err := s.Yore.Undo(interruptible, s.From, s.To, u.UndoOptions)
	p.stop()
	stop()
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	if errors.Is(err, client.ErrConflict) && done.Keys == 0 {
		fmt.Fprintln(s.Notices, "Nothing was changed: a conflict has come up since the dry run, and --on-conflict is abort.")
		return keysRemain
	}

	var reverse string
	if done.Keys > 0 {
		reverse = u.reverseCommand(done.Before, s.bookmark(ctx))
	}
	if s.JSON {
		err = errors.Join(err, s.writeJSON(s.newUndoJSON(done, false, reverse)))
	} else {
		s.showOutcome(u, plan, done, err != nil, reverse)
	}
	if err != nil {
		return fmt.Errorf("the undo did not finish: %w; it is safe to run it again, with --from %s --to %s",
			explain(err), exactTime(s.From), exactTime(s.To))
	}
	return u.status(done)
}

// bookmarkTimeout is short, because the undo may have failed for a shard that is still away.
const bookmarkTimeout = 3 * time.Second

// bookmark returns a time after the undo, as --to takes it.
func (s *Session) bookmark(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, bookmarkTimeout)
	defer cancel()
	now, err := s.Yore.Now(ctx)
	if err != nil {
		return "now" // which is as good, until another undo is run
	}
	return exactTime(now)
}
