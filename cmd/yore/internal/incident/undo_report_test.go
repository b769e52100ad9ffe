package incident

import "testing"

func TestAShellReadsAWordBack(t *testing.T) {
	for word, want := range map[string]string{
		"default@web":  `default@web`,
		`it's é\*`:     `'it'\''s é\*'`,
		"\xac\xed*":    `$'\xac\xed*'`,
		"it's\t\\*\"a": `$'it\'s\t\\*"a'`,
	} {
		if got := shellWord(word); got != want {
			t.Errorf("%q is written as %s, want %s", word, got, want)
		}
	}
}
