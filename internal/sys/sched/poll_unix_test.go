//go:build unix

package sched

import (
	"os"
	"runtime"
	"sync/atomic"
	"testing"
)

func TestPollingWakesAReaderOnOneCore(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	in, out, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer in.Close()
	defer out.Close()
	var served atomic.Int64
	go func() {
		for b := make([]byte, 1); ; served.Add(1) {
			if _, err := in.Read(b); err != nil {
				return
			}
		}
	}()
	late := 0
	for sent := range int64(100) {
		if _, err := out.Write([]byte{0}); err != nil {
			t.Fatal(err)
		}
		for tries := 0; served.Load() <= sent; tries++ {
			if tries == 10 {
				late++
			}
			pollNetwork()
			runtime.Gosched()
		}
	}
	// Without the poll all are late. With it a few are, if the system suspends a thread that has the event.
	if late > 50 {
		t.Errorf("%d of 100 requests were served late", late)
	}
}
