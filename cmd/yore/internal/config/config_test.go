package config

import (
	"maps"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/textfile"
)

// load runs Load in a new folder whose .env holds file.
func load(t *testing.T, file string, src Sources) (*Config, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile(".env", []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(src)
}

func TestPrecedence(t *testing.T) {
	for _, c := range []struct{ flag, env, file, name, want, origin string }{
		{"1", "YORE_PORT=2", "YORE_PORT=3", "port", "1", "flag --port"},
		{"", "YORE_PORT=2 TCP_PORT=4", "YORE_PORT=3", "port", "2", "environment YORE_PORT"},
		{"", "TCP_PORT=4", "YORE_PORT=3", "port", "4", "environment TCP_PORT"},
		{"", "YORE_PORT=", "\nYORE_PORT=3\nTCP_PORT=5", "port", "3", ".env line 2, YORE_PORT"},
		{"", "YORE_PORT=tcp://10.0.0.1:6379", "TCP_PORT=5", "port", "5", ".env line 1, TCP_PORT"},
		{"", "capacity=9", "", "capacity", "0", "default"},
		{"", "CAPACITY=9", "", "maxmemory-policy", "allkeys-lru", "default"},
		{"", "MEMORY=1gb", "", "maxmemory-policy", "allkeys-lru", "environment MEMORY"},
		{"", "MEMORY=1gb", "YORE_MAXMEMORY_POLICY=noeviction", "maxmemory-policy", "noeviction", ".env line 1, YORE_MAXMEMORY_POLICY"},
		{"", "YORE_MAXMEMORY=1gb", "MEMORY=2gb", "maxmemory-policy", "noeviction", "default"},
		{"", "YORE_APPENDONLY=False", "", "appendonly", "no", "environment YORE_APPENDONLY"},
	} {
		src := Sources{Environ: strings.Fields(c.env)}
		if c.flag != "" {
			src.Flags = map[string]string{c.name: c.flag}
		}
		cfg, err := load(t, c.file, src)
		if err != nil {
			t.Fatalf("%+v: %v", c, err)
		}
		if got := settings.Lookup(c.name).Get(&cfg.Values); got != c.want || cfg.Origin(c.name) != c.origin {
			t.Errorf("%+v: got %q from %s", c, got, cfg.Origin(c.name))
		}
	}
}

func TestKubernetesIsIgnored(t *testing.T) {
	var environ []string
	for _, service := range []string{"YORE", "YORE_HEADLESS", "YORE_HTTP"} {
		for v := range strings.FieldsSeq(`_PORT=tcp://10.0.0.1:6379 _SERVICE_HOST=10.0.0.1 _SERVICE_PORT=6379
			_SERVICE_PORT_REDIS=6379 _PORT_6379_TCP=tcp://10.0.0.1:6379 _PORT_6379_TCP_PROTO=tcp
			_PORT_6379_TCP_PORT=6379 _PORT_6379_TCP_ADDR=10.0.0.1`) {
			environ = append(environ, service+v)
		}
	}
	if cfg, err := load(t, "", Sources{Environ: environ}); err != nil || len(cfg.Given) != 0 {
		t.Fatalf("got %+v, %v", cfg, err)
	}
}

func TestUntidyFilesReadLikeACleanOne(t *testing.T) {
	const clean = "# Café\nYORE_PORT=7000\nYORE_REQUIREPASS=pä$SWORD\n"
	want := map[string]string{"port": "7000", "requirepass": "pä$SWORD"}
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(clean)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	for name, file := range map[string]string{
		"clean":        clean,
		"BOM":          encode(unicode.UTF8BOM),
		"UTF-16LE BOM": encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE BOM": encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE":     encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE":     encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"legacy":       encode(charmap.Windows1252),
		"CRLF":         strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":           strings.ReplaceAll(clean, "\n", "\r"),
		"export":       strings.ReplaceAll(clean, "YORE_", "  export YORE_"),
		"spaces":       strings.ReplaceAll(clean, "=", "\u00a0=\t "),
		"comments":     strings.ReplaceAll(clean, "\n", " # it's $ONE # two\n") + "YORE_DIR= # none",
		"lower case":   "yore_port=7000\nYore_RequirePass=\"pä$SWORD\"",
		"shared":       "PASSED_ON\nKEY=\"a b\nYORE_DIR=x\n\"\nSTRAY='x\nYORE_PORT='7000'\nYORE_REQUIREPASS=pä$SWORD",
	} {
		cfg, err := load(t, file, Sources{})
		if err != nil || !maps.Equal(cfg.Given, want) || (len(cfg.Warnings) > 0) != (name == "legacy") {
			t.Errorf("%s: got %+v, %v", name, cfg, err)
		}
	}
}

func TestPasswordsArriveWhole(t *testing.T) {
	for raw, want := range map[string]string{
		`a$B1$$c$(d$`: `a$B1$$c$(d$`,
		`"a$B #c"`:    `a$B #c`,
		`'${ABC}'`:    `${ABC}`,
		`\$ABC`:       `$ABC`,
		`#a#b=c:d`:    `#a#b=c:d`,
		`a\nb'c"`:     `a\nb'c"`,
		`' a "b" '`:   ` a "b" `,
	} {
		cfg, err := load(t, "YORE_REQUIREPASS="+raw, Sources{})
		if err != nil || cfg.Given["requirepass"] != want {
			t.Errorf("%s: got %+v, %v", raw, cfg, err)
		}
	}
}

func TestFaultsAreNamedWithoutSecrets(t *testing.T) {
	for file, want := range map[string]string{
		"YORE_PROT=1":                      ".env line 1, YORE_PROT: unknown setting",
		"YORE_REQUIREPAS=SECRET":           "YORE_REQUIREPAS: unknown setting",
		"\nTCP_PORT=http":                  `.env line 2, TCP_PORT: invalid port "http"`,
		"what?\nYORE_REQUIREPASS=SECRET":   ".env line 1: expected NAME=value",
		"YORE_REQUIREPASS SECRET":          "expected NAME=value",
		"YORE_REQUIREPASS_SECRET":          "expected NAME=value",
		"YORE_REQUIREPASS='SECRET":         "unbalanced quotes",
		"YORE_REQUIREPASS='SECRET'x":       "unbalanced quotes",
		`YORE_REQUIREPASS='SECRET\'`:       "cannot end in a backslash",
		"YORE_REQUIREPASS=$SECRET":         "not expanded",
		`YORE_REQUIREPASS="a${SECRET}"`:    "not expanded",
		"YORE_REQUIREPASS = #SECRET":       "a value or a comment",
		"YORE_REQUIREPASS=“SECRET”":        "typographic quote",
		"YORE_DIR=$HOME/data":              "not expanded",
		`YORE_DIR="C:\new"`:                "backslash is ambiguous",
		"YORE_PORT=1\nY\x00O\x00":          "mixes encodings",
		strings.Repeat("#", 1<<20) + "\n#": "larger than 1 MB",
	} {
		_, err := load(t, file, Sources{})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%.40q: got %v, want %q", file, err, want)
		}
	}
}

func TestOnlyANamedFileMustExist(t *testing.T) {
	t.Chdir(t.TempDir())
	if _, err := Load(Sources{}); err != nil {
		t.Error(err)
	}
	for _, src := range []Sources{{EnvFile: "prod.env"}, {Environ: []string{"YORE_ENV_FILE=prod.env"}}} {
		if _, err := Load(src); err == nil || !strings.Contains(err.Error(), "settings file prod.env") {
			t.Errorf("%+v: got %v", src, err)
		}
	}
}

// A password is refused or arrives with every $ that it was written with.
func FuzzDollarsSurvive(f *testing.F) {
	f.Add(`"a$B\$c"`)
	f.Add(`\\$A$(`)
	f.Fuzz(func(t *testing.T, raw string) {
		lines, err := textfile.Lines([]byte("YORE_REQUIREPASS=" + raw))
		if err != nil {
			return
		}
		vars, _, err := parseEnvFile(".env", lines)
		got := vars["YORE_REQUIREPASS"].value
		if err == nil && !strings.ContainsAny(raw, "#\r\n") && strings.Count(got, "$") != strings.Count(raw, "$") {
			t.Errorf("%q became %q", raw, got)
		}
	})
}
