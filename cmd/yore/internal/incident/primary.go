package incident

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/putback"
	"github.com/yoredb/yore/internal/types/kv"
)

// keysRemain is the exit status when some keys are, or would be, left as they are: for a conflict,
// or for another reason that the report gives.
const keysRemain = cli.ExitStatus(2)

// Writing is what the commands that change keys are told, apart from which keys.
type Writing struct {
	// Primary is where the writes go. If it is nil they go to Yore itself.
	Primary *putback.Link
	Force   bool // write to Primary even if Yore does not follow it, or did not yet at that time

	Yes     bool      // write without asking
	Answers io.Reader // nil if there is nobody to ask
	// Invocation starts a command line that reaches the same servers and databases.
	Invocation []string
	// CatchSignals is called before the first write. A signal then ends the context that it
	// returns, and not the process, so that what was written is still reported.
	CatchSignals func(context.Context) (context.Context, context.CancelFunc)
}

// commandLine returns the invocation with more words, for a shell.
func (w Writing) commandLine(words ...string) string {
	return strings.Join(convert(slices.Concat(w.Invocation, words), shellWord), " ")
}

// ask returns nil if keys may be changed. action completes "add --yes to".
func (s *Session) ask(ctx context.Context, w Writing, keys int64, action string) error {
	question := "\nChange " + count(keys, "key")
	if w.Primary != nil {
		question += " on " + display.Escape(w.Primary.Addr())
	}
	switch {
	case w.Yes:
	case w.Answers == nil:
		return errors.New("nothing was changed, because there is no terminal to ask on: add --yes to " + action)
	case !cli.Confirm(ctx, s.Notices, w.Answers, question+"?"):
		return errors.New("nothing was changed")
	}
	return nil
}

// checkPrimary keeps a mistyped URL from being written to. --yes is no answer to that.
func (s *Session) checkPrimary(ctx context.Context, w Writing, dryRun bool) error {
	if w.Primary.Mismatch == "" {
		return nil
	}
	doubt := fmt.Sprintf("%s may be the wrong server: %s", w.Primary.Addr(), w.Primary.Mismatch)
	if !dryRun && !w.Force && (w.Answers == nil || w.Yes) {
		return fmt.Errorf("nothing was changed, because %s; add --force to write to it all the same", doubt)
	}
	s.warn(doubt + ". Only the keys that have changed in Yore are written.")
	if !dryRun && !w.Force && !cli.Confirm(ctx, s.Notices, w.Answers, "Go on with that server?") {
		return errors.New("nothing was changed")
	}
	return nil
}

func (s *Session) warn(text string) { fmt.Fprintln(s.Notices, "Warning:", display.Escape(text)) }

func (s *Session) catchUp(ctx context.Context, primary *putback.Link) error {
	p := s.startProgress("Waiting for Yore")
	defer p.stop()
	return primary.CatchUp(ctx, p.set)
}

// checkGaps warns of what Yore has missed since the window began. It refuses to take back Yore's
// first copy, if the writes that o selects include it.
func (s *Session) checkGaps(ctx context.Context, w Writing, to time.Time, o client.ActivityOptions) error {
	o.AllDatabases = s.AllDatabases
	copied, err := w.Primary.FirstCopy(ctx, s.Yore, s.From, to, o)
	if err != nil {
		return err
	}
	if !copied.IsZero() && !w.Force {
		return fmt.Errorf("nothing was changed, because Yore did not have the primary's keys until %s, and going back before that would delete them: give a later time", exactTime(copied))
	}
	for _, span := range w.Primary.Gaps.Unseen {
		if span.To.After(s.From) {
			s.warn(fmt.Sprintf("Yore did not see the writes between %s and %s. It has only their outcome, under the command %s.",
				shortTime(span.From), shortTime(span.To), kv.FullCopy))
		}
	}
	if n := w.Primary.Gaps.NotFollowed; n > 0 {
		s.warn(fmt.Sprintf("Yore does not follow %s, which this leaves alone: see its INFO replication.", count(n, "key")))
	}
	return nil
}

func (s *Session) sayNotAtomic(primary *putback.Link) {
	fmt.Fprintf(s.Notices, "This is not atomic on %s: its clients go on, and see some keys change before others.\n", display.Escape(primary.Addr()))
}

// sayHowToResume comes before the first write, since the process may not live to say it later.
func (s *Session) sayHowToResume(commandLine string) {
	fmt.Fprintf(s.Notices, "If this is interrupted, run it again with these exact times:\n  %s\n", commandLine)
}

// withKeyCount shows the count of keys while work runs.
func (s *Session) withKeyCount(verb string, work func(*putback.Outcome) error) (*putback.Outcome, error) {
	p := s.startProgress(verb)
	defer p.stop()
	written := new(putback.Outcome)
	written.OnProgress = func() { p.set(verb + ": " + count(written.Keys(), "key") + " so far") }
	err := work(written)
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	return written, err
}

// showSkipped returns keysRemain if there were any.
func showSkipped(out io.Writer, t *putback.Outcome) error {
	if t.Skipped == 0 {
		return nil
	}
	fmt.Fprintf(out, "%s left alone:\n", count(t.Skipped, "key"))
	for _, reason := range t.FirstSkipped {
		fmt.Fprintf(out, "  %s\n", display.Escape(reason.Error()))
	}
	if more := t.Skipped - int64(len(t.FirstSkipped)); more > 0 {
		fmt.Fprintf(out, "  and %d more\n", more)
	}
	return keysRemain
}
