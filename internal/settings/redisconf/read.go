package redisconf

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/text/textfile"
)

// These bound the work of one Read, however its files include each other.
const (
	maxBytes = 16 << 20
	maxFiles = 10_000
)

// Read applies the directives of src. It reads stdin only if src asks for that.
func Read(src Source, stdin io.Reader) (*Config, error) {
	r := reader{config: newConfig()}
	if src.File != "" {
		if err := r.readFile(src.File); err != nil {
			return nil, err
		}
	}
	if src.UsesStdin {
		if err := r.readText("standard input", stdin); err != nil {
			return nil, err
		}
	}
	for _, option := range src.options {
		if err := r.readLine(option); err != nil {
			return nil, err
		}
	}
	r.config.resolvePaths()
	return r.config, nil
}

// A reader follows include, and gives all other directives to its config.
type reader struct {
	config       *Config
	open         []fs.FileInfo // the files being read, outermost first
	bytes, files int           // read so far
}

func (r *reader) readFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return cannotRead(path, err)
	}
	defer f.Close()
	info, err := f.Stat()
	r.files++
	switch {
	case err != nil:
		return cannotRead(path, err)
	case info.IsDir():
		return cannotRead(path, errors.New("it is a folder, such as Docker makes when the file to mount is missing"))
	case slices.ContainsFunc(r.open, func(outer fs.FileInfo) bool { return os.SameFile(outer, info) }):
		return fmt.Errorf("%s includes itself", path)
	case r.files > maxFiles:
		return cannotRead(path, fmt.Errorf("more than %d files are included", maxFiles))
	}
	r.open = append(r.open, info)
	defer func() { r.open = r.open[:len(r.open)-1] }()
	return r.readText(path, f)
}

func (r *reader) readText(name string, in io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(in, int64(maxBytes-r.bytes+1)))
	if err != nil {
		return cannotRead(name, err)
	}
	if r.bytes += len(data); r.bytes > maxBytes {
		return cannotRead(name, fmt.Errorf("the configuration is larger than %d MB", maxBytes>>20))
	}
	texts, err := textfile.Lines(data)
	if err != nil {
		return cannotRead(name, err)
	}
	for i, text := range texts {
		if err := r.readLine(line{text, fmt.Sprintf("%s line %d", name, i+1)}); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) readLine(l line) error {
	text := strings.Trim(l.text, " \t\r\n")
	if strings.HasPrefix(text, "#") {
		return nil
	}
	words, err := split(text)
	switch {
	case len(words) == 0:
	case strings.EqualFold(words[0], "include"):
		err = r.include(words[1:])
	default:
		err = r.config.apply(directive{strings.ToLower(words[0]), words[1:], l.place})
	}
	if err != nil {
		return fmt.Errorf("%s: %w", l.place, err)
	}
	return nil
}

// include reads a file, or in the order of their names all files that match a pattern, which may be none.
func (r *reader) include(args []string) error {
	if len(args) != 1 {
		return errOneValue("include", args)
	}
	if !strings.ContainsAny(args[0], "*?[") {
		return r.readFile(r.config.fromDir(args[0]))
	}
	paths, err := filepath.Glob(joinRelative(escapeGlob.Replace(filepath.ToSlash(r.config.dir())), strings.ReplaceAll(args[0], "[!", "[^")))
	if err != nil {
		return fmt.Errorf("cannot include %s: %w", args[0], err)
	}
	for _, path := range paths {
		// As in a shell, a wildcard does not match a leading dot.
		hidden := strings.HasPrefix(filepath.Base(path), ".") && !strings.HasPrefix(filepath.Base(args[0]), ".")
		if hidden || isFolder(path) {
			continue
		}
		if err := r.readFile(path); err != nil {
			return err
		}
	}
	return nil
}

var escapeGlob = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

func cannotRead(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %s: %w", name, err)
}
