package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

const wrkSeconds = 5

var yoreWithoutHTTP = &contender{name: "Yore, HTTP off"}

var httpBenchmarks = []benchmark{
	{
		name: "http", http: true, measure: httpGets,
		rows: []row{
			{label: "HTTP GET of a key, thousands/s", metric: "rate"},
			{label: "A bare net/http handler with the same body, thousands/s", metric: "bare"},
			{label: "HTTP GET over the bare handler", metric: "ratio", target: atLeast(0.7)},
		},
	},
	{
		name: "scraped", http: true, measure: whileScraped(throughput((*trial).fill, "-P", "32", "-t", "get")),
		rows: []row{
			{label: "Pipelined GET with /metrics read each second, thousands/s", metric: "rate", against: yoreWithoutHTTP, target: atLeast(0.95)},
		},
	},
}

// httpGets runs wrk on Yore, and then on a bare handler on the same core.
func httpGets(t *trial) (measurements, error) {
	if err := t.fill(); err != nil {
		return nil, err
	}
	if err := t.awaitBackgroundWork(); err != nil {
		return nil, err
	}
	path := "/v1/kv/" + key(0)
	body, err := t.get(path)
	if err != nil {
		return nil, err
	}
	rate, err := t.wrk("http://127.0.0.1:" + t.httpPort + path)
	if err != nil {
		return nil, err
	}

	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p, err := rig.Start(rig.Command{Args: slices.Concat(t.pinned, []string{self, "-bare"}), Env: []string{"BODY=" + string(body)}})
	if err != nil {
		return nil, err
	}
	defer p.Kill()
	for deadline := time.Now().Add(rig.Patience); !strings.HasSuffix(p.Output(), "\n") && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	base := strings.TrimSpace(p.Output())
	if !strings.HasPrefix(base, "http://") {
		return nil, fmt.Errorf("the bare server did not start: %s", base)
	}
	bare, err := t.wrk(base + path)
	return measurements{"rate": rate / 1000, "bare": bare / 1000, "ratio": rate / bare}, err
}

// serveBare prints its URL, and answers every request with $BODY.
func serveBare() error {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Println("http://" + l.Addr().String())
	body := []byte(os.Getenv("BODY"))
	return http.Serve(l, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(body)
	}))
}

var wrkRate = regexp.MustCompile(`Requests/sec:\s+([0-9.]+)`)

func (t *trial) wrk(url string) (float64, error) {
	seconds := strconv.Itoa(max(t.scaled(wrkSeconds), 1))
	out, err := exec.CommandContext(t.ctx, "wrk", "-t", "1", "-c", "50", "-d", seconds, url).CombinedOutput()
	if err != nil {
		return 0, fmt.Errorf("wrk: %w\n%s", err, out)
	}
	rate := wrkRate.FindSubmatch(out)
	if rate == nil || strings.Contains(string(out), "Non-2xx") || strings.Contains(string(out), "Socket errors") {
		return 0, fmt.Errorf("want a rate and no errors from wrk, got\n%s", out)
	}
	return strconv.ParseFloat(string(rate[1]), 64)
}

func (t *trial) get(path string) ([]byte, error) {
	req, err := http.NewRequestWithContext(t.ctx, http.MethodGet, "http://127.0.0.1:"+t.httpPort+path, nil)
	if err != nil {
		return nil, err
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s", path, res.Status)
	}
	return io.ReadAll(res.Body)
}

// whileScraped reads the metrics of a server that has them, all through a measurement.
func whileScraped(measure func(*trial) (measurements, error)) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		if t.httpPort == "" {
			return measure(t)
		}
		done, failed := make(chan struct{}), make(chan error)
		go func() { failed <- t.scrapeUntil(done) }()
		f, err := measure(t)
		close(done)
		return f, errors.Join(err, <-failed)
	}
}

func (t *trial) scrapeUntil(done <-chan struct{}) error {
	for {
		if _, err := t.get("/metrics"); err != nil {
			return err
		}
		select {
		case <-done:
			return nil
		case <-time.After(time.Second):
		}
	}
}
