//go:build external

package clients

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"
	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

// startBrowser runs Debian's chromium, which can reach nothing but loopback. Start and stop no containers
// meanwhile: when a network interface changes, it fails its requests with ERR_NETWORK_CHANGED.
func startBrowser(t *testing.T) *rod.Browser {
	t.Helper()
	// Not t.TempDir, which would fail the test if a child process wrote there late.
	dir, err := os.MkdirTemp("", "yore-browser-")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	p, err := rig.Start(rig.Command{Dir: dir, Env: []string{"PATH=/usr/bin:/bin", "HOME=" + dir, "TMPDIR=" + dir}, Args: []string{
		"chromium", "--headless", "--remote-debugging-port=0", "--user-data-dir=" + dir, "--no-startup-window",
		"--no-sandbox", // it does not start as root otherwise
		"--disable-gpu", "--disable-dev-shm-usage", "--disable-extensions", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	}})
	check(t, err)
	t.Cleanup(p.Kill)
	var url string
	eventually(t, "chromium", func() bool {
		url = strings.TrimSpace(regexp.MustCompile(`ws://\S+\n`).FindString(p.Output()))
		return url != ""
	})
	browser := rod.New().ControlURL(url).NoDefaultDevice()
	check(t, browser.Connect())
	t.Cleanup(func() { _ = browser.Close() })
	return browser
}

// A tab is the console of a server of its own. Its test fails if the page logs an
// error, which a breach of the Content-Security-Policy is too.
type tab struct {
	*rod.Page
	t      *testing.T
	server *rig.Server
	home   string
	writer *redis.Client
}

const nodeFlag = "--cluster-enabled=yes"

func newTab(t *testing.T, browser *rod.Browser, flags ...string) *tab {
	t.Helper()
	b := &tab{t: t}
	var err error
	serve := rig.Serve
	if slices.Contains(flags, nodeFlag) {
		serve = rig.ServeNode
	}
	for range 3 { // another test may take the port first
		var port string
		port, err = rig.FreePort()
		check(t, err)
		b.home = "http://127.0.0.1:" + port + "/"
		if b.server, err = serve(rig.Command{Args: append([]string{*binary, "serve", "--http-port", port}, flags...), Dir: t.TempDir()}); err == nil {
			break
		}
	}
	check(t, err)
	own(t, "the server", b.server.Process)
	b.writer = redis.NewClient(&redis.Options{Addr: b.server.Addr(), ClientName: "shop", ReadTimeout: rig.Patience})
	t.Cleanup(func() { _ = b.writer.Close() })

	b.Page, err = browser.Page(proto.TargetCreateTarget{})
	check(t, err)
	check(t, proto.EmulationSetFocusEmulationEnabled{Enabled: true}.Call(b)) // a hidden tab stops polling
	b.resize(1280, 800)
	b.watchErrors()
	return b
}

func (b *tab) resize(width, height int) {
	check(b.t, b.SetViewport(&proto.EmulationSetDeviceMetricsOverride{Width: width, Height: height, DeviceScaleFactor: 1}))
}

func (b *tab) watchErrors() {
	var logged []string
	var watcher sync.WaitGroup
	page, stop := b.WithCancel()
	watcher.Go(page.EachEvent(func(e *proto.RuntimeExceptionThrown) {
		logged = append(logged, e.ExceptionDetails.Text+" "+e.ExceptionDetails.Exception.Description)
	}, func(e *proto.RuntimeConsoleAPICalled) {
		logged = append(logged, "console."+string(e.Type))
	}, func(e *proto.LogEntryAdded) {
		// The browser logs each refused command, which the page expects and handles.
		errorReply := e.Entry.Source == proto.LogLogEntrySourceNetwork && strings.Contains(e.Entry.URL, "/v1/command")
		if !errorReply && e.Entry.Level != proto.LogLogEntryLevelVerbose {
			logged = append(logged, e.Entry.Text+" "+e.Entry.URL)
		}
	}))
	b.t.Cleanup(func() {
		stop()
		watcher.Wait()
		_ = b.Close()
		if len(logged) > 0 {
			b.t.Errorf("the page logged:\n%s", strings.Join(logged, "\n"))
		}
	})
}

// do runs a command over RESP, and returns its reply as text.
func (b *tab) do(args ...any) string {
	b.t.Helper()
	reply, err := b.writer.Do(b.t.Context(), args...).Result()
	check(b.t, err)
	return fmt.Sprint(reply)
}

func (b *tab) visit(fragment string) {
	b.t.Helper()
	check(b.t, b.Navigate(b.home+fragment))
}

func (b *tab) eval(function string) string {
	b.t.Helper()
	result, err := b.Timeout(rig.Patience).Eval(function)
	check(b.t, err)
	return result.Value.Str()
}

// until waits for a function to return "". Anything else says what is still wrong.
func (b *tab) until(function string, args ...any) {
	b.t.Helper()
	for deadline := time.Now().Add(rig.Patience); ; time.Sleep(25 * time.Millisecond) {
		result, err := b.Timeout(rig.Patience).Eval(function, args...) // fails while the page reloads
		if err == nil && result.Value.Str() == "" {
			return
		}
		if time.Now().After(deadline) {
			check(b.t, err)
			b.t.Fatalf("gave up on %q: %.2000s", args, result.Value.Str())
		}
	}
}

const (
	// visibleElements lists the visible elements that match, leaving out those about to be replaced.
	visibleElements = `[...document.querySelectorAll(selector)].filter(e => e.checkVisibility() && !e.closest('[aria-busy]'))`
	textOf          = `.map(e => e.innerText.replace(/\s+/g, ' ').trim()).join('|')`
)

// see waits until the text of what matches has all of wants.
func (b *tab) see(selector string, wants ...string) {
	b.t.Helper()
	b.until(`(selector, wants) => { const text = `+visibleElements+textOf+`; return wants.every(w => text.includes(w)) ? '' : 'saw: ' + text }`, selector, wants)
}

// seeOnly waits until the elements that match have exactly these texts.
func (b *tab) seeOnly(selector string, wants ...string) {
	b.t.Helper()
	b.until(`(selector, want) => { const text = `+visibleElements+textOf+`; return text === want ? '' : 'saw: ' + text }`, selector, strings.Join(wants, "|"))
}

// click waits for an enabled control with that text.
func (b *tab) click(selector, text string) {
	b.t.Helper()
	b.until(`(selector, text) => {
		const control = `+visibleElements+`.find(e => e.textContent.includes(text) && !e.disabled);
		control?.focus();
		control?.click();
		return control ? '' : 'no such control in: ' + document.body.innerText;
	}`, selector, text)
}

func (b *tab) press(keys ...input.Key) {
	b.t.Helper()
	check(b.t, b.Keyboard.Type(keys...))
}

// enter replaces the text of a field.
func (b *tab) enter(selector, text string) {
	b.t.Helper()
	b.until(`(selector) => { const [field] = `+visibleElements+`; field?.focus(); field?.select(); return field ? '' : 'no such field' }`, selector)
	check(b.t, b.InsertText(text))
}

func (b *tab) signIn(user, password string) {
	b.t.Helper()
	b.enter("#username", user)
	b.enter("#password", password)
	b.press(input.Enter)
}
