package incident

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/putback"
)

// A Rewind is what "yore rewind" is asked to do. The time is the session's From.
type Rewind struct {
	client.RewindOptions
	Writing
}

// Rewind counts the keys that differ, asks, and then makes them as they were.
func (s *Session) Rewind(ctx context.Context, r Rewind) error {
	r.AllDatabases = s.AllDatabases
	rewind := s.rewindYore
	if r.Primary != nil {
		rewind = s.rewindPrimary
	}
	err := rewind(ctx, r)
	if old, ok := errors.AsType[*client.TooOldError](err); ok {
		return fmt.Errorf("history starts at %s: give a later --at", exactTime(old.Horizon))
	}
	return err
}

// command returns the command line that rewinds the same keys to a time.
func (r Rewind) command(at time.Time) string {
	if r.Match == "" {
		return r.commandLine("--at", exactTime(at))
	}
	return r.commandLine("--at", exactTime(at), "--match", r.Match)
}

func (s *Session) showRewindHeading(r Rewind) {
	keys := "EVERY key"
	if r.Match != "" {
		keys = "the keys that match " + display.Word(r.Match)
	}
	fmt.Fprintf(s.Out, "Dry run: rewind %s to %s.\n", keys, shortTime(s.From))
}

// confirmRewind reports whether to go on after a dry run.
func (s *Session) confirmRewind(ctx context.Context, r Rewind, keys int64) (bool, error) {
	switch {
	case keys == 0:
		fmt.Fprintln(s.Out, "\nThere is nothing to rewind.")
	case r.DryRun:
		fmt.Fprintf(s.Out, "\nNothing was changed. To rewind to this same time:\n  %s\n", r.command(s.From))
	default:
		err := s.ask(ctx, r.Writing, keys, "rewind these keys")
		return err == nil, err
	}
	return false, nil
}

func (s *Session) showWayBack(r Rewind, keys int64, before time.Time) {
	if keys > 0 {
		fmt.Fprintf(s.Out, "To take this rewind back:\n  %s\n", r.command(before))
	}
}

func (s *Session) rewindYore(ctx context.Context, r Rewind) error {
	if r.DryRun || !r.Yes {
		o := r.RewindOptions
		o.DryRun = true
		p := s.startProgress("Trying a dry run")
		keys, err := s.Yore.Rewind(ctx, s.From, o)
		if p.stop(); err != nil {
			return err
		}
		s.showRewindHeading(r)
		fmt.Fprintf(s.Out, "%s would change.\n", count(keys, "key"))
		if yes, err := s.confirmRewind(ctx, r, keys); !yes {
			return err
		}
	}
	before, err := s.Yore.Now(ctx)
	if err != nil {
		return err
	}
	interruptible, stop := r.CatchSignals(ctx)
	p := s.startProgress("Rewinding")
	keys, err := s.Yore.Rewind(interruptible, s.From, r.RewindOptions)
	p.stop()
	stop()
	fmt.Fprintf(s.Out, "%s: %s changed.\n", outcomeWord("Rewound", err), count(keys, "key"))
	s.showWayBack(r, keys, before)
	if err != nil {
		return fmt.Errorf("the rewind did not finish: %w; it is safe to run it again, with --at %s", err, exactTime(s.From))
	}
	return nil
}

func (s *Session) rewindPrimary(ctx context.Context, r Rewind) error {
	if err := s.checkPrimary(ctx, r.Writing, r.DryRun); err != nil {
		return err
	}
	request, err := s.rewindRequest(ctx, r)
	if err != nil {
		return err
	}
	if err := s.checkGaps(ctx, r.Writing, request.Now, client.ActivityOptions{Match: r.Match}); err != nil {
		return err
	}
	if r.Yes && !r.DryRun {
		s.sayNotAtomic(r.Primary)
		return s.writeToPrimary(ctx, r, request)
	}
	if yes, err := s.planForPrimary(ctx, r, request); !yes {
		return err
	}
	if request, err = s.rewindRequest(ctx, r); err != nil { // the question may have taken a while
		return err
	}
	return s.writeToPrimary(ctx, r, request)
}

func (s *Session) writeToPrimary(ctx context.Context, r Rewind, request putback.Rewind) error {
	s.sayHowToResume(r.command(s.From))
	interruptible, stop := r.CatchSignals(ctx)
	written, err := s.withKeyCount("Rewinding", func(t *putback.Outcome) error { return r.Primary.Rewind(interruptible, s.Yore, request, t) })
	stop()
	fmt.Fprintf(s.Out, "\n%s on %s: %s restored, and %d deleted.\n", outcomeWord("Rewound", err), display.Escape(r.Primary.Addr()), count(written.Restored, "key"), written.Deleted)
	skipped := s.showNotRewound(written)
	s.showWayBack(r, written.Keys(), request.Now)
	if err != nil {
		return fmt.Errorf("the rewind did not finish: %w; run it again, with --at %s", err, exactTime(s.From))
	}
	return skipped
}

// rewindRequest waits for Yore to know the primary's present.
func (s *Session) rewindRequest(ctx context.Context, r Rewind) (request putback.Rewind, err error) {
	request.At, request.Match, request.AllDatabases = s.From, r.Match, r.AllDatabases
	if err = s.catchUp(ctx, r.Primary); err == nil {
		request.Now, err = s.Yore.Now(ctx)
	}
	return request, err
}

// planForPrimary shows a dry run, and reports whether to go on.
func (s *Session) planForPrimary(ctx context.Context, r Rewind, request putback.Rewind) (bool, error) {
	request.DryRun = true
	written, err := s.withKeyCount("Trying a dry run", func(t *putback.Outcome) error { return r.Primary.Rewind(ctx, s.Yore, request, t) })
	if err != nil {
		return false, err
	}
	s.showRewindHeading(r)
	fmt.Fprintf(s.Out, "On %s, %s would be restored, and %d deleted.\n", display.Escape(r.Primary.Addr()), count(written.Restored, "key"), written.Deleted)
	skipped := s.showNotRewound(written)
	if written.Keys() > 0 {
		w := newTable(s.Out, "DB\tFIRST KEYS")
		for _, key := range written.First {
			fmt.Fprintf(w, "%d\t%s\n", key.DB, display.Clipped(key.Name, display.Word))
		}
		_ = w.Flush() // as in showPlan
		s.sayNotAtomic(r.Primary)
	}
	yes, err := s.confirmRewind(ctx, r, written.Keys())
	if !yes && err == nil {
		return false, skipped
	}
	return yes, err
}

func (s *Session) showNotRewound(t *putback.Outcome) error {
	if t.Expired > 0 {
		fmt.Fprintf(s.Out, "%s left out, for a deadline that has passed since.\n", count(t.Expired, "key"))
	}
	return showSkipped(s.Out, t)
}
