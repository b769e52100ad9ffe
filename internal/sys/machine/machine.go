// Package machine gathers what Yore takes from the computer that it runs on, so
// that a test can pass in its own.
package machine

import (
	"os"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/process"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// A Machine is a disk, a clock, and a way to tell that both were switched off.
type Machine struct {
	FS    vfs.FS
	Clock clock.Source
	// BootID changes when the operating system restarts, and with it loses
	// what was not synced. If it is empty, every start may be such a one.
	BootID string
	// MemoryLimit returns the bytes that the container may use, or 0 if there is no limit.
	MemoryLimit func() int64
	// Manual leaves background work to the test, which calls for it.
	Manual bool
}

// Real returns this computer.
func Real() *Machine {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // other systems have none
	return &Machine{FS: vfs.OS{}, Clock: clock.System(), BootID: strings.TrimSpace(string(id)), MemoryLimit: process.MemoryLimit}
}

// A Fake is a computer that a test controls.
type Fake struct {
	Clock *clock.Fake
	Disk  *vfs.Mem
	// MemoryLimit is 0 unless the test sets one.
	MemoryLimit int64
	boots       int
}

// NewFake returns a computer with an empty disk and a stopped clock.
func NewFake() *Fake { return &Fake{Clock: clock.NewFake(), Disk: vfs.NewMem()} }

// Machine returns the fake as a newly started process finds it.
func (f *Fake) Machine() *Machine {
	return &Machine{
		FS: f.Disk, Clock: f.Clock.Read, BootID: "boot-" + strconv.Itoa(f.boots), Manual: true,
		MemoryLimit: func() int64 { return f.MemoryLimit },
	}
}

// Kill ends the process as kill -9 does.
func (f *Fake) Kill() { f.Disk.Kill() }

// PowerCut ends the process and loses all that was not synced.
func (f *Fake) PowerCut() {
	f.Disk.PowerCut(nil)
	f.Reboot()
}

// Reboot changes the BootID.
func (f *Fake) Reboot() { f.boots++ }
