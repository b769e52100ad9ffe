package shell

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/peterh/liner"

	"github.com/yoredb/yore/internal/settings"
)

// A historyFile is the path where typed lines are kept, or "" for nowhere. Lines
// are appended one at a time, so that several prompts can share it.
type historyFile string

// load returns the lines to recall, and trims a file that holds twice as many.
func (path historyFile) load() ([]string, error) {
	data, err := os.ReadFile(string(path))
	if path == "" || errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	lines := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	latest := lines[max(len(lines)-liner.HistoryLimit, 0):]
	if len(lines) >= 2*liner.HistoryLimit {
		err = os.WriteFile(string(path), []byte(strings.Join(latest, "\n")+"\n"), 0o600)
	}
	return latest, err
}

func (path historyFile) add(line string) error {
	if path == "" {
		return nil
	}
	f, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(line + "\n")
	return errors.Join(err, f.Close())
}

// hasSecret reports whether c may hold a password.
func (c command) hasSecret() bool {
	if c.is("config", "set") {
		for pair := range slices.Chunk(c[2:], 2) {
			// An unknown name may be a misspelt secret's.
			if s := settings.Lookup(pair[0]); s == nil || s.Secret || s.Inert {
				return true
			}
		}
	}
	return c.is("auth") || c.is("hello") && len(c) > 2 || c.is("migrate") || c.is("acl", "setuser") || c.is("acl", "dryrun")
}

// wasRecognised reports whether the server took a line for a command. One that it did
// not may be a mistyped AUTH, or a password pasted in the wrong place.
func wasRecognised(err error) bool {
	return err == nil || errors.Is(err, errInterrupted) ||
		isErrorReply(err, "") && !isErrorReply(err, "ERR unknown") && !isErrorReply(err, "NOAUTH")
}

// DefaultHistoryPath returns where the prompt keeps its lines, which is nowhere for a user with no home.
func DefaultHistoryPath() string {
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".yore_history")
}
