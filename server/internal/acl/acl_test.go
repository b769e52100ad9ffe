package acl

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unicode/utf16"
)

var testCatalog = &Catalog{
	Categories: []string{"@read", "@admin"},
	Commands:   []Command{{"get", 1}, {"select", 0}, {"config", 0}, {"config|get", 2}, {"config|set", 2}},
	Aliases:    map[string]string{"fetch": "get"},
	Absent:     []string{"cluster"},
}

func listing(us *Users) string {
	var lines []string
	for _, u := range us.All() {
		lines = append(lines, u.Line())
	}
	return strings.Join(lines, "\n")
}

func fileOf(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "users.acl")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, text, fallback string) *Users {
	t.Helper()
	us := NewUsers(testCatalog)
	if err := us.Load(fileOf(t, text), fallback); err != nil {
		t.Fatal(err)
	}
	return us
}

const sample = "user ann on >pä ~a:* &n +@read (+select|0 %R~b)\nuser bob off -cluster|reset\n"

func TestFileAsEditorsSaveIt(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	var little, big []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + crlf)) {
		little, big = append(little, byte(unit), byte(unit>>8)), append(big, byte(unit>>8), byte(unit))
	}
	want := listing(load(t, sample, ""))
	for _, text := range []string{
		"\ufeff" + crlf, string(little), string(big), strings.TrimSpace(sample), crlf + "\x1a",
		"\n # who may come in\n\t\n" + strings.ReplaceAll(sample, " ", " \t"),
	} {
		if us := load(t, text, ""); listing(us) != want || us.SignIn([]byte("ann"), []byte("pä")) == nil {
			t.Errorf("%q is read as\n%s", text, listing(us))
		}
	}
}

func TestBadFileChangesNothingAndQuotesNothing(t *testing.T) {
	us := load(t, sample, "")
	before := listing(us)
	for line, want := range map[string]string{
		"user c on SECRET":        "line 3: word 4: Syntax error",
		"user c >my -SECRET":      "line 3: word 4: Unknown command",
		"user c <SECRET":          "line 3: word 3: The password you are trying to remove",
		"user c #SECRET":          "line 3: word 3: The password hash",
		"user c on (>SECRET +get": "line 3: word 4: Unmatched parenthesis",
		"user c >SECRET\xe4":      "line 3: it is not UTF-8",
		"user c >SECRET\u00a0on":  "line 3: it has a no-break space",
		">SECRET":                 `line 3: it must start with "user"`,
		"user first >SECRET":      "line 3: this user is already on line 1",
	} {
		err := us.Load(fileOf(t, "user first\r\n\r\n"+line), "")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") || listing(us) != before {
			t.Errorf("%q gives %v, want %s", line, err, want)
		}
	}
}

func TestFileNeverRemovesRequirePass(t *testing.T) {
	for text, want := range map[string]string{"": "given", "user default on nopass": "given", "user default on >own": "own"} {
		us := load(t, text, ">given")
		for _, password := range []string{"given", "own", ""} {
			if in := us.SignIn([]byte(DefaultUser), []byte(password)) != nil; in != (password == want) {
				t.Errorf("with %q, signing in with %q gives %v", text, password, in)
			}
		}
	}
}

func TestSave(t *testing.T) {
	us, path := load(t, sample, ""), fileOf(t, "old")
	want := listing(us) + "\n"
	if err := us.Save(path); err != nil {
		t.Fatal(err)
	}
	if err := us.Set("ann", "~\xff"); err != nil {
		t.Fatal(err)
	}
	if err := us.Save(path); err == nil {
		t.Error("saved a file that would not load")
	}
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("the file holds %q, %v", got, err)
	}
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file is not private: %v, %v", info, err)
	}
	if left, _ := filepath.Glob(path + "*"); len(left) != 1 {
		t.Errorf("the folder holds %v", left)
	}
}

// FuzzLine checks that a user's description gives the same rights as its rules did.
func FuzzLine(f *testing.F) {
	for _, rules := range []string{
		"on >p +select|0 -select +select|1 +config -config|set +@read -fetch",
		"+@all -@admin +config|get -select +select|0 %R~a %W~a %W~* &a &b* (+get ~a) ()",
		"+config|get -@admin +@admin -config %R~* %W~* allchannels",
	} {
		f.Add(rules)
	}
	f.Fuzz(func(t *testing.T, rules string) {
		e := editor{catalog: testCatalog}
		u, err := e.parseLine("user u " + rules)
		if err != nil {
			return
		}
		back, err := e.parseLine(u.Line())
		if err != nil || back.Line() != u.Line() {
			return // Save refuses it
		}
		for id := range testCatalog.Commands {
			for _, word := range [][]byte{[]byte("0"), []byte("1"), []byte("a")} {
				r := &Request{Command: id, FirstArg: word, Keys: []Key{{word, Read}}, Channels: [][]byte{word}}
				want, _ := u.Check(r)
				if got, _ := back.Check(r); got != want {
					t.Fatalf("%q denies %+v for %q, and %q for %q", rules, r, want, u.Line(), got)
				}
			}
		}
	})
}
