package certfile

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// An Identity is a certificate that follows its files, so that a renewal needs
// no restart.
type Identity struct {
	certFile, keyFile string
	log               *slog.Logger

	mu      sync.Mutex
	stamp   string // of the files, when they were last read
	current *tls.Certificate
}

// Follow reads a certificate chain and its private key, now and when they change.
func Follow(certFile, keyFile string, log *slog.Logger) (*Identity, error) {
	id := &Identity{certFile: certFile, keyFile: keyFile, log: log}
	if err := id.refresh(); err != nil {
		return nil, err
	}
	return id, nil
}

// Current returns the last certificate that could be read.
func (id *Identity) Current() *tls.Certificate {
	id.mu.Lock()
	defer id.mu.Unlock()
	if err := id.refresh(); err != nil {
		id.log.Warn("the TLS files have changed and cannot be used; keeping the old certificate", "error", err)
	}
	return id.current
}

// refresh reads the files if they have changed.
func (id *Identity) refresh() error {
	stamp := stampOf(id.certFile) + stampOf(id.keyFile)
	if stamp == id.stamp {
		return nil
	}
	id.stamp = stamp
	cert, err := Pair(id.certFile, id.keyFile)
	if err != nil {
		return err
	}
	if time.Now().After(cert.Leaf.NotAfter) {
		id.log.Warn("the TLS certificate has expired", "file", id.certFile, "at", cert.Leaf.NotAfter)
	}
	id.current = cert
	return nil
}

func stampOf(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintln(info.ModTime().UnixNano(), info.Size())
}
