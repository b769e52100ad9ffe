package shell

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"

	"github.com/peterh/liner"

	"github.com/yoredb/yore/cmd/yore/internal/display"
)

// An editor reads lines from a person. Ctrl-C is liner.ErrPromptAborted.
type editor interface {
	Prompt(label string) (string, error)
	PasswordPrompt(label string) (string, error)
	AppendHistory(line string)
}

// A prompt is a shell with a person at it.
type prompt struct {
	*Shell
	editor  editor
	history historyFile
	// interruptible returns a context that Ctrl-C ends.
	interruptible func() (context.Context, context.CancelFunc)
}

// RunPrompt takes commands from the terminal until its user leaves. It keeps them in
// the file at historyPath, unless that is empty.
func (sh *Shell) RunPrompt(ctx context.Context, historyPath string) error {
	terminal := liner.NewLiner()
	defer terminal.Close()
	terminal.SetCtrlCAborts(true)
	terminal.SetMultiLineMode(true)
	terminal.SetTabCompletionStyle(liner.TabPrints)
	terminal.SetWordCompleter(func(line string, cursor int) (string, []string, string) {
		return sh.manual.complete(line, cursor)
	})
	// A second Ctrl-C, between commands, must not end the process with the terminal raw.
	stray := make(chan os.Signal, 1)
	signal.Notify(stray, os.Interrupt)
	defer signal.Stop(stray)

	p := prompt{sh, terminal, historyFile(historyPath), func() (context.Context, context.CancelFunc) {
		return signal.NotifyContext(ctx, os.Interrupt)
	}}
	return p.loop()
}

func (p *prompt) loop() error {
	p.prompting = true
	if err := p.greet(); err != nil {
		return err
	}
	lines, err := p.history.load()
	p.checkHistory(err)
	for _, line := range lines {
		p.editor.AppendHistory(display.Escape(line))
	}
	for {
		line, err := p.editor.Prompt(p.label())
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
		case errors.Is(err, io.EOF):
			_, err = fmt.Fprintln(p.out)
			return err
		case err != nil:
			return err
		case !p.handleLine(line):
			return nil
		}
	}
}

func (p *prompt) greet() (err error) {
	s := &p.session
	if s.User != "" && s.Password == "" {
		if s.Password, err = p.editor.PasswordPrompt("Password: "); err != nil {
			return err
		}
	}
	ctx, stop := p.interruptible()
	defer stop()
	if err := s.connect(ctx); err != nil {
		return err
	}
	if s.locked {
		p.notify("the server wants a password; AUTH alone asks for it without showing it")
	} else if p.loadManual(ctx) {
		p.notify("HELP lists the commands, Tab completes them, and Ctrl-D leaves")
	}
	return nil
}

func (p *prompt) label() string {
	label := display.Escape(p.session.Addr)
	if p.session.DB != 0 {
		label += fmt.Sprintf("[%d]", p.session.DB)
	}
	if p.session.inMulti {
		label += "(TX)"
	}
	return label + "> "
}

// handleLine acts on a line, and reports whether to ask for another.
func (p *prompt) handleLine(line string) bool {
	c, err := split(line)
	if c.quits() {
		return false
	}
	if strings.TrimSpace(line) != "" && !c.hasSecret() {
		p.editor.AppendHistory(line)
	}
	if err != nil {
		p.session.doomed = p.session.doomed || p.session.inMulti
		p.report(c, err)
	}
	if c = p.confirm(c); len(c) == 0 {
		return true
	}

	ctx, stop := p.interruptible()
	defer stop()
	err = p.run(ctx, c)
	if wasRecognised(err) && !c.hasSecret() && !strings.HasPrefix(line, " ") {
		p.checkHistory(p.history.add(line))
	}
	if err != nil {
		p.report(c, err)
	} else if c.is("auth") || c.is("hello") {
		p.loadManual(ctx)
	}
	return true
}

// confirm asks what a command leaves open, and returns what to run, if anything.
func (p *prompt) confirm(c command) command {
	switch {
	case len(c) != 1:
	case c.is("auth"):
		password, err := p.editor.PasswordPrompt("Password: ")
		if err != nil {
			p.report(c, err)
			return nil
		}
		return command{"AUTH", cmp.Or(p.session.User, "default"), password}
	case c.is("clear"): // in redis-cli it clears the screen
		p.notify("CLEAR is FLUSHDB here; Ctrl-L clears the screen")
		if answer, _ := p.editor.Prompt("Delete every key? [y/N] "); !strings.EqualFold(answer, "y") && !strings.EqualFold(answer, "yes") {
			return nil
		}
	}
	return c
}

// report tells of an error. An errorReply has already been shown as a reply.
func (p *prompt) report(c command, err error) {
	switch name := p.manual.find(c); {
	case errors.Is(err, errInterrupted):
		p.notify("stopped waiting; the command may still have run")
	case errors.Is(err, errClosed) && !c.streams():
		p.notify(err.Error() + "; the command may or may not have run")
	case !isErrorReply(err, ""):
		fmt.Fprintln(p.notices, "(error)", display.Escape(err.Error()))
	case p.manual[name].syntax != "" && !c.is("asof") && (isErrorReply(err, "ERR wrong number") || isErrorReply(err, "ERR syntax")):
		fmt.Fprintln(p.notices, "usage:", p.manual.usage(name))
	}
}

// checkHistory gives up on a history file at its first error.
func (p *prompt) checkHistory(err error) {
	if err != nil {
		p.notify("history is not being saved: " + err.Error())
		p.history = ""
	}
}
