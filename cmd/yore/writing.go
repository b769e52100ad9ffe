package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/incident"
	"github.com/yoredb/yore/cmd/yore/internal/putback"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
)

// writingFlags are those of the commands that change keys, in Yore or on the server that it follows.
type writingFlags struct {
	incident.Writing
	primary string // a URL, if --to gave one
}

func (w *writingFlags) add(cmd *cobra.Command, dryRun *bool) {
	flags := cmd.Flags()
	flags.BoolVar(dryRun, "dry-run", false, "Stop after the dry run.")
	flags.BoolVarP(&w.Yes, "yes", "y", false, "Do not ask. Without a terminal, nothing is changed unless this is given.")
	flags.BoolVar(&w.Force, "force", false, "Write to the server at --to even if Yore does not follow it, or did not yet at that time.")
	cli.AddCertificateFlags(cmd, "to", "--to")
}

// run calls do with what the flags say, and with a link to the primary if they name one.
func (w *writingFlags) run(f *incidentFlags, s *incident.Session, dryRun bool, do func(incident.Writing) error) error {
	w.CatchSignals, w.Invocation = catchFirstSignal, f.invocation()
	if s.Progress && term.IsTerminal(int(os.Stdin.Fd())) {
		w.Answers = os.Stdin
	}
	if w.primary == "" {
		if err := w.checkWithoutPrimary(f, dryRun); err != nil {
			return err
		}
		return do(w.Writing)
	}
	options, err := cli.ParseSide(f.cmd, "to", w.primary)
	if err != nil {
		return err
	}
	if transfer.NamesDatabase(w.primary) && (s.AllDatabases || options.DB != f.db) {
		return errors.New("keys keep their database, so the URL in --to cannot choose one: use --db")
	}
	options.OnConnect = nameClient(f.cmd)
	primary := transfer.NewServer(options)
	defer primary.Close()
	if w.Primary, err = putback.Connect(f.cmd.Context(), f.server, primary); err != nil {
		return err
	}
	w.Invocation = append(w.Invocation, "--to", withoutPassword(w.primary))
	w.Invocation = append(w.Invocation, givenFlags(f.cmd, cli.CertificateFlags("to")...)...)
	if w.Force {
		w.Invocation = append(w.Invocation, "--force")
	}
	return do(w.Writing)
}

func (w *writingFlags) checkWithoutPrimary(f *incidentFlags, dryRun bool) error {
	if w.Force {
		return errors.New("--force goes only with a URL in --to")
	}
	if primary := putback.PrimaryOf(f.cmd.Context(), f.server); primary != "" && !dryRun {
		return fmt.Errorf("this Yore is a replica, and takes no writes: add --to redis://%s to write to its primary", primary)
	}
	return cli.RefuseCertificates(f.cmd, "to")
}

// endOrPrimary is undo's --to, which takes a time, a URL, or one of each.
type endOrPrimary struct{ end, primary *string }

func (v endOrPrimary) String() string { return *v.end }
func (v endOrPrimary) Type() string   { return "string" }

func (v endOrPrimary) Set(text string) error {
	// No time has an @, and the error about a bad time would repeat a mistyped URL's password.
	if transfer.IsURL(text) || strings.Contains(text, "@") {
		*v.primary = text
	} else {
		*v.end = text
	}
	return nil
}
