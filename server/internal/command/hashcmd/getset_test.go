package hashcmd_test

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/server/internal/command/commandtest"
)

func TestRefusedReplyLeavesTheFields(t *testing.T) {
	b := commandtest.New(t)
	b.Send("HSET h small v large " + strings.Repeat("v", 2000))
	b.Replies()
	b.Out.SetLimit(1000)
	for _, line := range []string{"HGETDEL h", "HGETEX h PXAT 1", "HGETEX h EX 100"} {
		b.Send(line+" FIELDS 2 small large", "HLEN h", "VERSION h")
		b.Expect("(error) ERR the reply is larger than", "(integer) 2", "(integer) 1")
	}
}

func TestRepeatedFieldIsTakenOnce(t *testing.T) {
	b := commandtest.New(t)
	for line, want := range map[string]string{
		"HGETDEL h":        `["v", (nil), (nil)]`,
		"HGETEX h PXAT 1":  `["v", (nil), (nil)]`,
		"HGETEX h EX 100":  `["v", (nil), "v"]`,
		"HGETEX h PERSIST": `["v", (nil), "v"]`,
	} {
		b.Send("HSET h f v", line+" FIELDS 3 f none f")
		b.Expect("(integer)", want)
	}
}
