package redisconf

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/settings"
)

type texts = map[string]string

// inFolder makes a working folder that has these files.
func inFolder(t *testing.T, files texts) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func read(stdin string, args ...string) (texts, error) {
	c, err := Read(FromArguments(args), strings.NewReader(stdin))
	if err != nil {
		return nil, err
	}
	got := texts{}
	for name, v := range c.Settings {
		got[name] = v.Text
	}
	return got, nil
}

func TestDirectivesBecomeSettings(t *testing.T) {
	inFolder(t, texts{
		"a.conf":          "port 1\nhz 1\ntimeout 1\nsave 9 9\n",
		"windows.conf":    "\ufeffPORT 2\r\n  # note\r\n",
		"glob.conf":       "dir d[1]\ninclude *.conf\ninclude none/*\nlogfile log\npidfile \"\"",
		"d[1]/1.conf":     "hz 1\ntimeout 1",
		"d[1]/2.conf":     "hz 2",
		"d[1]/.swap.conf": "nonsense",
	})
	for _, c := range []struct {
		stdin string
		args  []string
		want  texts
	}{
		{"", []string{"--save", "60", "1", "--loglevel", "warning"}, texts{"save": "60 1", "loglevel": "warning"}},
		{"", []string{"--save 60 1", "--save", "5 5"}, texts{"save": "60 1 5 5"}},
		{"", []string{"--save", "1", "1", "--save", "--hz", "5"}, texts{"save": "", "hz": "5"}},
		{"", []string{"--requirepass", "--a \"b'\n"}, texts{"requirepass": "--a \"b'\n"}},
		{"", []string{"--slave-priority", "1", "--replica-priority", "2", "--slave-priority", "3"}, texts{"replica-priority": "3"}},
		{"", []string{"--slaveof", "no", "one"}, texts{"replicaof": "no one"}},
		{"hz 2\ntimeout 2", []string{"a.conf", "--hz", "3", "-"}, texts{"port": "1", "timeout": "2", "hz": "3", "save": "9 9"}},
		{`requirepass " a\x41\"#"`, []string{"-"}, texts{"requirepass": ` aA"#`}},
		{"", []string{"windows.conf"}, texts{"port": "2"}},
		{"", []string{"glob.conf"}, texts{"dir": "d[1]", "hz": "2", "timeout": "1", "logfile": filepath.Join("d[1]", "log"), "pidfile": ""}},
		{
			"client-output-buffer-limit normal 1 2 3\nclient-output-buffer-limit pubsub 4 5 6", []string{"-"},
			texts{"client-output-buffer-limit": "normal 1 2 3 slave 268435456 67108864 60 pubsub 4 5 6"},
		},
	} {
		if got, err := read(c.stdin, c.args...); err != nil || !maps.Equal(got, c.want) {
			t.Errorf("%q with input %q gives %q, %v; want %q", c.args, c.stdin, got, err, c.want)
		}
	}
}

func TestEveryUserAndRenameIsKept(t *testing.T) {
	given, err := read("user a on '>p w'\nrename-command FLUSHDB \"\"", "-", "--user", "b", "--rename-command", "KEYS", "k")
	if err != nil {
		t.Fatal(err)
	}
	v, err := settings.Parse(given)
	if err != nil || len(v.Users) != 2 || len(v.Renames) != 2 {
		t.Fatalf("users %q, renames %q, %v", v.Users, v.Renames, err)
	}
	if !slices.Equal(v.Users[0].Words, []string{"a", "on", ">p w"}) || !slices.Equal(v.Renames[0].Words, []string{"FLUSHDB", ""}) ||
		v.Renames[0].Origin != "standard input line 2" {
		t.Errorf("users %q, renames %q", v.Users, v.Renames)
	}
}

func TestErrorsNameThePlaceAndNoSecret(t *testing.T) {
	inFolder(t, texts{"a.conf": "include b.conf", "b.conf": "\ninclude a.conf", "d/x": "", "binary": "port\x00"})
	for text, want := range (texts{
		"loadmodule x.so":          "loadmodule: Yore cannot load modules",
		"replicaof 127.0.0.1 x":    "host:port",
		"maxmemory-clients 1":      "only '0' is supported",
		"port x\nport 1":           `invalid port "x"`,
		"port 1 # note":            "a comment needs a line of its own",
		"requirepass hunter2 more": "takes one value, not 2",
		"requirepass":              "needs a value",
		"requirepass=hunter2":      "put a plain space",
		`requirepass "hunter2`:     "unbalanced quotes",
		"hunter2":                  "expected the name of a directive",
		"requirepas hunter2":       "unknown directive requirepas",
		"rename-command hunter2":   "rename-command: wrong number of arguments",
		"save 60":                  "pairs",
		"save '1 1' '2 2'":         "pairs",
		"dir missing":              "not a folder",
		"include missing":          "cannot read missing",
		"include d":                "it is a folder",
		"include binary":           "not text",
		"include a.conf":           "a.conf line 1: b.conf line 2: a.conf includes itself",
	}) {
		_, err := read("# first\n"+text, "-")
		if err == nil || !strings.HasPrefix(err.Error(), "standard input line 2: ") || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gives %v; want %q", text, err, want)
		}
	}
}

func TestInputIsBounded(t *testing.T) {
	inFolder(t, texts{"a": strings.Repeat("include b\n", 101), "b": strings.Repeat("include c\n", 101), "c": ""})
	if _, err := read("", "a"); err == nil || !strings.Contains(err.Error(), "more than 10000 files") {
		t.Errorf("many files give %v", err)
	}
	if _, err := read(strings.Repeat("#", maxBytes+1), "-"); err == nil || !strings.Contains(err.Error(), "larger than 16 MB") {
		t.Errorf("a large file gives %v", err)
	}
}

func FuzzRead(f *testing.F) {
	f.Add("save 60 1\nsave \"\"\nbind '* -::*'\nuser a on >\"b\\x00\"", "--hz", `a "b'`)
	f.Add("\xff\xfep\x00", "--save", "--save")
	f.Fuzz(func(t *testing.T, text, option, word string) {
		got, err := read("", "--syslog-ident", word, "--hz", "1")
		if err != nil || got["syslog-ident"] != word {
			t.Fatalf("the argument %q arrives as %q, %v", word, got["syslog-ident"], err)
		}
		// An input must not choose what is opened.
		c := newConfig()
		src := FromArguments([]string{"-", option, word})
		for raw := range strings.Lines(text) {
			src.options = append(src.options, line{raw, "input"})
		}
		for _, l := range src.options {
			if words, _ := split(l.text); len(words) > 0 && !strings.EqualFold(words[0], "include") {
				_ = (&reader{config: c}).readLine(l) // a refused line must leave c sound
			}
		}
		for name, v := range c.Settings {
			values := settings.Defaults()
			if err := settings.Lookup(name).Set(&values, v.Text); err != nil {
				t.Fatalf("%s was accepted as %q: %v", name, v.Text, err)
			}
		}
	})
}
