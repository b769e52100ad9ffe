package tests

import (
	"strconv"
	"strings"
	"testing"
)

func TestAFlushOfDataLargerThanTheBudgetCanBeUndone(t *testing.T) {
	dir := newWorkDir(t)
	srv := dir.serve("--history-max-bytes", "1mb")
	c, value := srv.dial(), strings.Repeat("v", 1000)
	c.fillKeys("k", 2500, value)
	for i := range 3 {
		c.expect("SET saves "+strconv.Itoa(i), "OK")
		c.expect("SAVE", "OK")
	}
	then := c.do("NOW").Text
	c.expect("FLUSHALL", "OK")
	c.expect("SAVE", "OK")
	srv.stop()

	c = dir.serve("--history-max-bytes", "1mb").dial()
	c.expect("REWIND "+then, "(integer) 2501")
	c.expect("GET k2499", `"`+value+`"`)
}

func TestAShortHistoryNamesTheSettingToChange(t *testing.T) {
	srv := newWorkDir(t).serve()
	c := srv.dial()
	budget := c.info("history_max_bytes")
	if n, _ := strconv.ParseInt(budget, 10, 64); n < 4<<30 || c.do("CONFIG GET history-max-bytes").Field("history-max-bytes").Text != budget {
		t.Errorf("the default budget is %s in INFO, and CONFIG GET gives %v", budget, c.do("CONFIG GET history-max-bytes"))
	}
	c.expect("SET k v", "OK")
	c.expect("SAVE", "OK")
	if by := c.info("history_shortened_by"); by != "none" {
		t.Errorf("a young history is shortened by %s", by)
	}
	c.expect("CONFIG SET history-max-bytes 1", "OK")
	eventually(t, "the log warns", func() bool { return strings.Contains(srv.Output(), "raise history-max-bytes") })
	if by := c.info("history_shortened_by"); by != "history-max-bytes" {
		t.Errorf("the history is shortened by %s", by)
	}
}
