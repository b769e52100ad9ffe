package server

import (
	"bufio"
	"bytes"
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// The file holds the replies of Redis 7.4.1, recorded from an empty server.
func TestFieldTTLsAnswerAsRedisDid(t *testing.T) {
	recorded, err := os.ReadFile("testdata/field-ttl-replies.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	conn := startRig(t, nil).dial()
	for line := range bytes.Lines(recorded) {
		var row struct {
			Send  []string `json:"send"`
			Reply string   `json:"reply"`
		}
		if err := json.Unmarshal(line, &row); err != nil {
			t.Fatal(err)
		}
		want, err := wiretest.ReadReply(bufio.NewReader(strings.NewReader(row.Reply)))
		if err != nil {
			t.Fatal(err)
		}
		expect(t, conn, want.String(), row.Send...)
	}
}

// The hash is large enough to be logged in pieces, and to be a long line of a snapshot.
func TestALargeHashExpiresInBatches(t *testing.T) {
	const fields = 30_000
	r := startRig(t, nil)
	conn := r.dial()
	args := []string{"HSETEX", "first", "EX", "10", "FIELDS", strconv.Itoa(fields)}
	for i := range fields {
		args = append(args, "f"+strconv.Itoa(i), strings.Repeat("v", 30))
	}
	expect(t, conn, "(integer) 1", args...)
	expect(t, conn, "[(integer) 1]", "HEXPIRE", "first", "20", "FIELDS", "1", "f7")
	expect(t, conn, "OK", "RENAME", "first", "h")
	expect(t, conn, "(integer) 1", "COPY", "h", "untouched")
	expect(t, conn, "OK", "SAVE")
	start, size := do(t, conn, "NOW").Text, do(t, conn, "MEMORY", "USAGE", "h").Int

	r.fake.Clock.Advance(10 * time.Second)
	overdue := do(t, conn, "NOW").Text
	expect(t, conn, "(integer) 1", "HLEN", "h")
	expectInfo(t, conn, "expired_subkeys:1024\r")
	expect(t, conn, `["f7"]`, "HKEYS", "h")
	expect(t, conn, `["f7", "f7"]`, "HRANDFIELD", "h", "-2")
	expect(t, conn, `["0", ["f7"]]`, "HSCAN", "h", "0", "COUNT", "100000", "NOVALUES")
	expect(t, conn, "(integer) 0", "HDEL", "h", "f1")
	expect(t, conn, "(integer) 1", "HINCRBY", "h", "f0", "1")
	expect(t, conn, "[(integer) -1, (integer) -2]", "HTTL", "h", "FIELDS", "2", "f0", "f2")

	r.fake.Clock.Advance(10 * time.Second)
	ended := do(t, conn, "NOW").Text
	for range fields / 1024 {
		r.db.Maintain()
	}
	expectInfo(t, conn, "db0:keys=1,expires=0,avg_ttl=0,subexpiry=0")
	if left := do(t, conn, "MEMORY", "USAGE", "h").Int; left > size/100 {
		t.Fatalf("the hash still takes %d bytes of %d", left, size)
	}
	expect(t, conn, "(integer) "+strconv.Itoa(fields), "ASOF", start, "HLEN", "h")
	expect(t, conn, "(integer) 1", "ASOF", overdue, "HLEN", "untouched")
	expect(t, conn, `["h"]`, "ASOF", ended, "KEYS", "*")
	if page := do(t, conn, "DIFF", start, overdue).Elems[1].Elems; len(page) != 2 {
		t.Fatalf("the diff is %v", page)
	}
}

func expectInfo(t *testing.T, conn *wiretest.Conn, want string) {
	t.Helper()
	if info := do(t, conn, "INFO", "stats", "keyspace").Text; !strings.Contains(info, want) {
		t.Fatalf("INFO lacks %q:\n%s", want, info)
	}
}
