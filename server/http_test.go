package server

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

// withHTTP gives a rig an http-port, and returns its address.
func withHTTP(r *rig) string {
	l, inner := listenLocally(r.t), r.wrap
	address := l.Addr().String()
	r.settings["bind"], r.settings["http-port"], _ = net.SplitHostPort(address)
	r.wrap = func(plain net.Listener) net.Listener {
		l.Close() // only now, or plain might have been given the same port
		if inner != nil {
			return inner(plain)
		}
		return plain
	}
	return address
}

// fetch returns the status and body, or the error.
func fetch(t *testing.T, via *http.Transport, method, url, body string) string {
	req, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	res, err := via.RoundTrip(req)
	if err != nil {
		return err.Error()
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body)
	return res.Status + " " + string(text)
}

func TestHTTPSharesTheServer(t *testing.T) {
	r := newRig(t, map[string]string{"maxclients": "2"})
	base, first, second := "http://"+withHTTP(r), new(http.Transport), new(http.Transport)
	r.start()
	c := r.dial()
	expect(t, c, "PONG", "PING")
	fetch(t, first, "PUT", base+"/v1/kv/k", `{"value":"v"}`)
	expect(t, c, `"v"`, "GET", "k")

	if got := fetch(t, second, "GET", base+"/v1/kv/k", ""); !strings.Contains(got, "max number of clients") {
		t.Errorf("a third client got %s", got)
	}
	first.CloseIdleConnections()
	eventually(t, "it no longer counts as a client", func() bool { return strings.HasPrefix(fetch(t, second, "GET", base+"/v1/kv/k", ""), "200") })

	if got := fetch(t, second, "POST", base+"/v1/command", `{"args":["SHUTDOWN"]}`); !strings.HasPrefix(got, "200") {
		t.Fatalf("SHUTDOWN got %s", got)
	}
	c.Close()
	if err := r.Wait(); err != nil {
		t.Error(err)
	}
}

func TestHTTPAnswersWhileTheDataLoads(t *testing.T) {
	r := newRig(t, nil)
	url, via, during := "http://"+withHTTP(r)+"/readyz", new(http.Transport), ""
	r.fake.Disk.FailWith(func(string, string) error {
		if during == "" {
			during = fetch(t, via, "GET", url, "")
		}
		return nil
	})
	r.start()
	if after := fetch(t, via, "GET", url, ""); !strings.HasPrefix(during, "503") || !strings.HasPrefix(after, "200") {
		t.Errorf("readiness was %q, and then %q", during, after)
	}
}

func TestHTTPHasTheSameTLS(t *testing.T) {
	r := newTLSRig(t, nil)
	address := withHTTP(r.rig)
	r.start()
	get := func(scheme string, via *http.Transport) bool {
		return strings.HasPrefix(fetch(t, via, "GET", scheme+address+"/v1/kv", ""), "200")
	}
	if !get("https://", &http.Transport{TLSClientConfig: r.config(r.client)}) {
		t.Error("a client with a certificate was refused")
	}
	if get("https://", &http.Transport{TLSClientConfig: r.config(nil)}) || get("http://", new(http.Transport)) {
		t.Error("a client without a certificate was served")
	}
}
