package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/joho/godotenv"

	"github.com/yoredb/yore/internal/text/textfile"
)

const (
	defaultEnvFile = ".env"
	maxEnvFileSize = 1 << 20
)

// readEnvFile reads the file at path or, if path is empty, .env if there is one.
func readEnvFile(path string) (vars variables, warnings []string, err error) {
	if path == "" {
		path = defaultEnvFile
		// A folder named .env is a Python virtual environment.
		if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || (err == nil && info.IsDir()) {
			return nil, nil, nil
		}
	}
	lines, err := readLines(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot read the settings file %s: %w", path, err)
	}
	return parseEnvFile(path, lines)
}

func readLines(path string) ([]string, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxEnvFileSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxEnvFileSize {
		return nil, errors.New("it is larger than 1 MB")
	}
	return textfile.Lines(data)
}

// space includes the no-break space that text pasted from a web page carries.
const space = `[\s\x{a0}]`

var (
	assignment = regexp.MustCompile(`^(?i:(?:export|set)` + space + `+)?([\w.-]+)` + space + `*(?:[=:](.*))?$`)
	comment    = regexp.MustCompile(space + `#.*`)
	quoted     = regexp.MustCompile(`^('[^']*'|"[^"]*")` + space + `*(?:#.*)?$`)
	hashWord   = regexp.MustCompile(`^#[^\s#]`)
	// A password may hold a $ by chance, but not these forms of reference.
	reference       = regexp.MustCompile(`(^|[^\\])\$[\w{(]`)
	secretReference = regexp.MustCompile(`^"?\$[A-Z_][A-Z0-9_]*"?$|^"?\$\(.*\)"?$|(^|[^\\])\$\{.+\}`)
	escapeDollars   = strings.NewReplacer(`\$`, `\$`, `$`, `\$`)
)

// parseEnvFile takes Yore's variables from a file that other programs may
// share. It goes line by line so that a fault can be reported by its number
// rather than by its text.
func parseEnvFile(path string, lines []string) (vars variables, warnings []string, err error) {
	vars = variables{}
	for i := 0; i < len(lines); i++ {
		line, guessed := fromLegacy(lines[i])
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		m := assignment.FindStringSubmatch(line)
		if m == nil || (!strings.ContainsAny(line, "=:") && meantForYore(strings.ToUpper(m[1]))) {
			return nil, nil, fmt.Errorf("%s line %d: expected NAME=value", path, i+1)
		}
		name := strings.ToUpper(m[1])
		if !meantForYore(name) {
			i += continuation(m[2], lines[i+1:])
			continue
		}

		origin := fmt.Sprintf("%s line %d, %s", path, i+1, name)
		s := settingFor(name)
		value, err := parseValue(m[2], s == nil || s.Secret)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", origin, err)
		}
		if injected(name, value) {
			continue
		}
		if guessed && !isASCII(value) {
			warnings = append(warnings, origin+": not UTF-8, so read as Windows-1252; save the file as UTF-8 to be sure")
		}
		vars[name] = variable{value, origin}
	}
	return vars, warnings, nil
}

// continuation counts the further lines that another program's quoted value
// takes. A quote that is never closed, or closed in mid-line, was a stray one
// and must not swallow the settings after it.
func continuation(raw string, rest []string) int {
	raw = strings.TrimSpace(raw)
	if raw == "" || (raw[0] != '"' && raw[0] != '\'') {
		return 0
	}
	quote := raw[:1]
	for n, line := range append([]string{raw[1:]}, rest...) {
		if _, after, ok := strings.Cut(strings.ReplaceAll(line, `\`+quote, ""), quote); ok {
			if strings.TrimSpace(comment.ReplaceAllString(after, "")) != "" {
				return 0
			}
			return n
		}
	}
	return 0
}

// parseValue gives godotenv the text after the equals sign, in a form from
// which it drops nothing. Left alone it would turn pa$SWORD into pa and
// "C:\data" into C:data, and end "a # b # c" at the second comment.
func parseValue(raw string, secret bool) (string, error) {
	text, err := withoutComment(raw, secret)
	if err != nil {
		return "", err
	}
	if !strings.HasPrefix(text, "'") {
		if secretReference.MatchString(text) || (!secret && reference.MatchString(text)) {
			return "", errors.New("variables are not expanded: write the value out, in single quotes if the $ is part of it")
		}
		if strings.HasPrefix(text, `"`) && strings.Contains(strings.ReplaceAll(text, `\$`, ""), `\`) {
			return "", errors.New("a backslash is ambiguous in double quotes: use single quotes or none")
		}
		text = escapeDollars.Replace(text)
	}
	parsed, err := godotenv.Unmarshal("V=" + text)
	if err != nil {
		// godotenv's own message quotes the value.
		return "", errors.New("a quoted value cannot end in a backslash: leave out the quotes")
	}
	return parsed["V"], nil
}

// withoutComment trims a value and keeps its quotes.
func withoutComment(raw string, secret bool) (string, error) {
	text := strings.TrimSpace(raw)
	switch {
	case strings.HasPrefix(text, "'"), strings.HasPrefix(text, `"`):
		if m := quoted.FindStringSubmatch(text); m != nil {
			return m[1], nil
		}
		return "", errors.New("unbalanced quotes: close them on the same line, and put a quote inside the other kind")
	case strings.IndexAny(text, "“”„‘’") == 0:
		return "", errors.New("the value starts with a typographic quote: use straight quotes")
	case secret && hashWord.MatchString(text) && !strings.HasPrefix(raw, "#"):
		return "", errors.New("this could be a value or a comment: put a value that starts with # in single quotes")
	}
	return strings.TrimSpace(comment.ReplaceAllString(raw, "")), nil
}
