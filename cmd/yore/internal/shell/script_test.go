package shell

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestScriptsAsEditorsSaveThem(t *testing.T) {
	to := serve(t, "")
	const plain = "# a comment\nSET k 'é 1'\n\nGET k\nNOPE"
	windows := "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(windows)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(plain)
	for _, input := range []string{plain, windows, little, big, strings.ReplaceAll(plain, "\n", "\r")} {
		same(t, script(t, to, Raw, input), "OK\né 1\nline 5: ERR unknown command 'NOPE', with args beginning with: \nfailed: 1 of 3 commands failed")
	}
	same(t, script(t, to, Text, "ECHO \xe9"), "(line 1 is not UTF-8; its bytes are sent as they are)\n\"\\xe9\"")
	same(t, script(t, to, Raw, "APPEND long "+strings.Repeat("x", 1<<20)), "1048576")
}

func TestScriptsStopBeforeTheyGoAstray(t *testing.T) {
	to := serve(t, "")
	for input, want := range map[string]string{
		"SELECT 99\nSET k 1":                 "failed: stopped at line 1: ERR DB index is out of range",
		"ECHO \"a\nSET k 1\n\"":              "failed: stopped at line 1: " + errQuotes.Error(),
		"MULTI\nSET k 1":                     "OK\nQUEUED\nfailed: the input ended before EXEC, so its last transaction was discarded",
		"PING\nQUIT\nSET k 1":                "PONG",
		"MULTI\nSET k 1\nGET\nEXEC":          "OK\nQUEUED\nline 3: ERR wrong number of arguments for 'get' command\nline 4: EXECABORT Transaction discarded because of previous errors.\nfailed: 2 of 4 commands failed",
		"CLIENT REPLY OFF\nPING":             "line 1: ERR yore cli waits for every reply, so it cannot turn them off\nPONG\nfailed: 1 of 2 commands failed",
		"MULTI\nSET s x\nINCR s\nEXEC\nPING": "OK\nQUEUED\nQUEUED\nOK\nERR value is not an integer or out of range\nline 4: ERR value is not an integer or out of range\nPONG\nfailed: 1 of 5 commands failed",
	} {
		same(t, script(t, to, Raw, input), want)
	}
	same(t, script(t, to, Raw, "EXISTS k"), "0")
}

func TestPushesAreNotReplies(t *testing.T) {
	to := serve(t, "")
	var out, notices strings.Builder
	sh := New(to, JSON, &out, &notices)
	defer sh.Close()
	if err := sh.RunScript(t.Context(), strings.NewReader("UNSUBSCRIBE a b\nCLIENT TRACKING ON\nGET k\nINCR k\nPING")); err != nil {
		t.Fatal(err)
	}
	same(t, out.String(), "[\"unsubscribe\",\"b\",0]\n\"OK\"\nnull\n1\n\"PONG\"")
}
