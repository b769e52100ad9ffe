package shell

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
	"github.com/yoredb/yore/server"
)

func listen(t *testing.T) (net.Listener, Server) {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return ln, Server{Network: "tcp", Addr: ln.Addr().String()}
}

func serve(t *testing.T, password string) Server {
	t.Helper()
	ln, to := listen(t)
	srv, err := server.Start(server.Options{
		Listener: ln, Logger: slog.New(slog.DiscardHandler),
		Settings: map[string]string{"ephemeral": "yes", "requirepass": password},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := srv.Shutdown(); err != nil {
			t.Error(err)
		}
	})
	return to
}

// A mock answers each command with the bytes that a function gives, and hangs up for none.
type mock struct {
	Server
	mu    sync.Mutex
	heard []string
}

func newMock(t *testing.T, answer func(m *mock, line string) string) *mock {
	ln, to := listen(t)
	m := &mock{Server: to}
	t.Cleanup(func() { _ = ln.Close() })
	converse := func(c net.Conn) {
		defer c.Close()
		for in := bufio.NewReader(c); ; {
			request, err := wire.ReadReply(in)
			if err != nil {
				return
			}
			line := strings.Join(strings.Fields(string(appendRaw(nil, request))), " ")
			m.mu.Lock()
			m.heard = append(m.heard, line)
			m.mu.Unlock()
			if n, _ := io.WriteString(c, answer(m, line)); n == 0 {
				return
			}
		}
	}
	go func() {
		for c, err := ln.Accept(); err == nil; c, err = ln.Accept() {
			go converse(c)
		}
	}()
	return m
}

func (m *mock) log() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return strings.Join(m.heard, "; ")
}

// script returns all that a script prints, and then its error.
func script(t *testing.T, to Server, format Format, input string) string {
	var out strings.Builder
	sh := New(to, format, &out, &out)
	defer sh.Close()
	if err := sh.RunScript(t.Context(), strings.NewReader(input)); err != nil {
		out.WriteString("failed: " + err.Error())
	}
	return out.String()
}

var varying = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z|127\.0\.0\.1:\d+|c1-[\w-]+`)

// same compares texts, with ~ for each time, address and cursor.
func same(t *testing.T, got, want string) {
	t.Helper()
	if got = varying.ReplaceAllString(got, "~"); strings.TrimSpace(got) != strings.TrimSpace(want) {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

// A person types lines at a prompt, and sees what a terminal would show.
type person struct {
	strings.Builder
	prompt
	lines     []string
	recalled  []string
	meanwhile func(line string) // is given the lines that start with !
	cancel    atomic.Pointer[context.CancelFunc]
}

func (p *person) ctrlC() { (*p.cancel.Load())() }

func newPerson(t *testing.T, to Server, history string) *person {
	p := &person{}
	p.prompt = prompt{New(to, Text, p, p), p, historyFile(history), func() (context.Context, context.CancelFunc) {
		ctx, cancel := context.WithCancel(t.Context())
		p.cancel.Store(&cancel)
		return ctx, cancel
	}}
	t.Cleanup(p.Close)
	return p
}

func (p *person) types(t *testing.T, lines ...string) string {
	t.Helper()
	p.lines = lines
	if err := p.loop(); err != nil {
		t.Fatal(err)
	}
	return strings.TrimPrefix(p.String(), "(HELP lists the commands, Tab completes them, and Ctrl-D leaves)\n")
}

func (p *person) PasswordPrompt(label string) (line string, _ error) {
	for len(p.lines) > 0 {
		if line, p.lines = p.lines[0], p.lines[1:]; !strings.HasPrefix(line, "!") {
			p.WriteString(label)
			return line, nil
		}
		p.meanwhile(line[1:])
	}
	return "", io.EOF
}

func (p *person) Prompt(label string) (string, error) {
	line, err := p.PasswordPrompt(label)
	p.WriteString(line + "\n")
	return line, err
}

func (p *person) AppendHistory(line string) { p.recalled = append(p.recalled, line) }
