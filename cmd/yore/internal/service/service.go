// Package service does what init systems expect of a server: it moves to the background, keeps a pid file
// and reports to systemd.
package service

import (
	"cmp"
	"log/slog"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/settings"
)

const (
	defaultPIDFile = "/var/run/redis.pid"
	notifySocket   = "NOTIFY_SOCKET"

	// longStart is the time after which a server that is still starting is taken to be loading data. A taken
	// port or a locked folder fails well before it, and so leaves the pid file of the other server alone.
	longStart = 5 * time.Second
)

// UnderSystemd reports whether systemd is to be told of the server's state.
func UnderSystemd(p settings.Process) bool {
	return p.Supervised != "no" && os.Getenv(notifySocket) != ""
}

// A Service reports the state of the server in this process.
type Service struct {
	log     *slog.Logger
	systemd bool
	pidFile string
	parent  *Parent // nil in the foreground

	timer    *time.Timer
	launched sync.Once // the pid file has been written and the parent released, or it is too late for that
	wrotePID bool
}

// Begin is called just before the server starts. End must follow.
func Begin(p settings.Process, parent *Parent, log *slog.Logger) *Service {
	s := &Service{log: log, systemd: UnderSystemd(p), pidFile: p.PIDFile, parent: parent}
	if parent != nil {
		s.pidFile = cmp.Or(s.pidFile, defaultPIDFile)
	}
	if p.Supervised == "systemd" && !s.systemd {
		log.Warn("supervised is systemd, but " + notifySocket + " is not set; the unit needs Type=notify")
	}
	s.notify("STATUS=Loading")
	s.timer = time.AfterFunc(longStart, func() { s.launched.Do(s.launch) })
	return s
}

// Ready says that the server takes commands.
func (s *Service) Ready() {
	s.launched.Do(s.launch)
	s.notify("STATUS=Ready to accept connections\nREADY=1")
}

// Stopping says that a shutdown has begun.
func (s *Service) Stopping() { s.notify("STOPPING=1") }

// End removes the pid file.
func (s *Service) End() {
	s.timer.Stop()
	s.launched.Do(func() {})
	// The port and the folder are free by now, so the next server may have written its own.
	if text, err := os.ReadFile(s.pidFile); s.wrotePID && err == nil && string(text) == pidLine() {
		_ = os.Remove(s.pidFile) // the next start replaces one that is left
	}
}

func pidLine() string { return strconv.Itoa(os.Getpid()) + "\n" }

func (s *Service) launch() {
	if s.pidFile != "" {
		err := os.WriteFile(s.pidFile, []byte(pidLine()), 0o644)
		if s.wrotePID = err == nil; err != nil { // stock files name one in a folder that containers cannot write
			s.log.Warn("cannot write the pid file", "error", err)
		}
	}
	s.parent.Release(nil)
}

func (s *Service) notify(state string) {
	if !s.systemd {
		return
	}
	conn, err := net.Dial("unixgram", os.Getenv(notifySocket))
	if err == nil {
		defer conn.Close()
		_, err = conn.Write([]byte(state + "\n"))
	}
	if err != nil {
		s.log.Warn("cannot notify systemd", "error", err)
	}
}
