package upstream

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var smallLimits = spoolLimits{memory: 2 * chunkSize, file: 3 * chunkSize, total: 16 * chunkSize}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

func TestSpoolTakesTheStreamWithNoReader(t *testing.T) {
	dir, want := t.TempDir(), randomBytes(10*chunkSize+5)
	s := newSpool(dir, smallLimits)
	defer s.close()
	s.setMayWait(false)
	s.fill(bytes.NewReader(want))
	if s.inMemory > smallLimits.memory || s.progress().unread != int64(len(want)) {
		t.Errorf("%d bytes are in memory, of %d", s.inMemory, s.progress().unread)
	}
	if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func TestFullSpool(t *testing.T) {
	want := randomBytes(40 * chunkSize)
	for _, dir := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing")} {
		s := newSpool(dir, smallLimits)
		s.setMayWait(false)
		s.fill(bytes.NewReader(want))
		if got, err := io.ReadAll(s); err == nil || !strings.Contains(err.Error(), "no room") || len(got) == 0 || !bytes.HasPrefix(want, got) {
			t.Errorf("the stream gave %d bytes, %v", len(got), err)
		}
		s.close()

		s = newSpool(dir, smallLimits)
		go s.fill(bytes.NewReader(want))
		if got, err := io.ReadAll(s); err != nil || !bytes.Equal(got, want) {
			t.Errorf("a full copy gave %d bytes, %v", len(got), err)
		}
		s.close()
	}
}

func TestBackOff(t *testing.T) {
	var b backOff
	after := func(times int, copied bool, streamed time.Duration) (pause time.Duration) {
		for range times {
			pause = b.after(copied, streamed)
		}
		return pause
	}
	if pause := after(100, false, 0); pause != maxPause {
		t.Errorf("a primary that is down is tried every %v", pause)
	}
	if pause := after(100, true, 0); pause != maxCopyPause {
		t.Errorf("a copy that always fails is asked for every %v", pause)
	}
	if pause := after(1, true, settledAfter); pause != firstPause {
		t.Errorf("after a sound connection, the pause is %v", pause)
	}
	if pause := after(100, true, time.Millisecond); pause != maxCopyPause {
		t.Errorf("a copy that is always lost again is asked for every %v", pause)
	}
}
