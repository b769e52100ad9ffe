//go:build external

package clients

import (
	"strings"
	"testing"
)

// Only these interpreters see Debian's packages; others may come first on PATH.
const (
	python = "/usr/bin/python3"
	ruby   = "/usr/bin/ruby"
	node   = "/usr/bin/node"
)

// script runs a program that makes its own assertions, and says when it has made the last.
func (s server) script(interpreter, file string) {
	s.t.Helper()
	mentions(s.t, s.run(interpreter, file), "all checks passed")
}

func TestRedisPy(t *testing.T) { serve(t).script(python, "redis_py.py") }

func TestNodeRedis(t *testing.T) { serve(t).script(node, "node_redis.js") }

func TestRQ(t *testing.T) {
	s := serve(t)
	worker := s.start(python, "/usr/bin/rq", "worker", "--url", s.url(), "--with-scheduler")
	// Killing the worker alone would orphan its scheduler.
	defer func() { mentions(t, s.stop(worker), "Job OK") }()
	s.script(python, "rq_app.py")
	mentions(t, s.run(python, "/usr/bin/rq", "info", "--url", s.url()), "1 workers, 1 queues")
}

func TestCelery(t *testing.T) {
	s := serve(t)
	worker := s.start(python, "-m", "celery", "--app", "celery_app", "worker", "--concurrency", "2", "--loglevel", "info")
	eventually(t, "the worker", func() bool { return strings.Contains(worker.Output(), " ready.") })
	s.script(python, "celery_app.py")
	mentions(t, s.stop(worker), "succeeded in")
}

func TestSidekiq(t *testing.T) {
	s := serve(t)
	worker := s.start(ruby, "/usr/bin/sidekiq", "--require", "./sidekiq_app.rb", "--concurrency", "3")
	s.script(ruby, "sidekiq_app.rb")
	mentions(t, s.stop(worker), "Bye!")
}
