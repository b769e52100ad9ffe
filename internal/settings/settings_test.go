package settings

import (
	"errors"
	"reflect"
	"strings"
	"testing"
)

func TestSetThenGet(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"maxmemory", "1k", "1000"},
		{"maxmemory", "2GB", "2147483648"},
		{"MaxMemory-Policy", "Volatile-TTL", "volatile-ttl"},
		{"protected-mode", "NO", "no"},
		{"default-ttl", "90", "1m30s"},
		{"default-ttl", "0.25", "250ms"},
		{"default-ttl", "1.5d", "1d12h"},
		{"default-ttl", "1d90m", "1d1h30m"},
		{"sweep-interval", "off", "0"},
		{"loglevel", "WARN", "warning"},
		{"loglevel", "info", "notice"},
		{"unixsocketperm", "0770", "770"},
		{"bind", "*,-::*  localhost", "* -::* localhost"},
		{"client-output-buffer-limit", "1kb", "normal 1024 0 0 slave 268435456 67108864 60 pubsub 33554432 8388608 60"},
		{"client-output-buffer-limit", "replica 1mb 1kb 3 pubsub 0 0 0", "normal 1073741824 0 0 slave 1048576 1024 3 pubsub 0 0 0"},
	} {
		v, err := Parse(map[string]string{c.name: c.text})
		if got := Lookup(c.name).Get(&v); err != nil || got != c.want {
			t.Errorf("%s %q: got %q, %v; want %q", c.name, c.text, got, err, c.want)
		}
	}
}

func TestRefusalGivesReasonAndChangesNothing(t *testing.T) {
	for _, c := range []struct{ name, text, reason string }{
		{"maxmemory", "1.5gb", "argument must be a memory value"},
		{"maxmemory", "9999999999gb", "argument must be a memory value"},
		{"appendfsync", "x", "argument(s) must be one of the following: everysec, always, no"},
		{"loglevel", "x", "argument(s) must be one of the following: debug, verbose, notice, warning"},
		{"protected-mode", "true", "argument must be 'yes' or 'no'"},
		{"maxclients", "0", "argument must be between 1 and 4294967295 inclusive"},
		{"maxclients", "+5", "argument couldn't be parsed into an integer"},
		{"databases", "0", "argument must be between 1 and 16384"},
		{"maxmemory-policy", "lru", "argument(s) must be one of the following: volatile-lru, "},
		{"client-output-buffer-limit", "normal", "Wrong number of arguments"},
		{"client-output-buffer-limit", "normal 1 1 1 master 1 1 1", "Invalid client class"},
		{"client-output-buffer-limit", "normal 1 1 -1", "Error in hard, soft or soft_seconds"},
		{"max-ttl", "", "argument must be a duration"},
		{"max-ttl", "1d-1h", "argument must be a duration"},
		{"max-ttl", "1h2d", "argument must be a duration"},
		{"max-ttl", "106751d24h", "argument must be a duration"},
		{"unixsocketperm", "1000", "argument must be an octal"},
		{"bind", "127.0.0.1:6379", `"127.0.0.1:6379" is not an IP address`},
	} {
		v := Defaults()
		e, ok := errors.AsType[*Error](Lookup(c.name).Set(&v, c.text))
		if !ok || !strings.HasPrefix(e.Reason, c.reason) || !strings.Contains(e.Error(), c.name) {
			t.Errorf("%s %q: got %#v, want reason %q", c.name, c.text, e, c.reason)
		}
		if !reflect.DeepEqual(v, Defaults()) {
			t.Errorf("%s %q changed the values", c.name, c.text)
		}
	}
}

func TestDependentDefaults(t *testing.T) {
	for _, c := range []struct{ steps, name, want string }{
		{"", "snapshot-interval", "1h"},
		{"appendonly=no", "snapshot-interval", "1m"},
		{"snapshot-interval=1h appendonly=no", "snapshot-interval", "1h"},
		{"appendonly=no", "history", "no"},
		{"maxmemory=1gb", "maxmemory-policy", "noeviction"},
		{"capacity=5", "maxmemory-policy", "allkeys-lru"},
		{"capacity=5 capacity=0", "maxmemory-policy", "noeviction"},
		{"maxmemory-policy=noeviction capacity=5", "maxmemory-policy", "noeviction"},
	} {
		v := Defaults()
		for step := range strings.FieldsSeq(c.steps) {
			name, text, _ := strings.Cut(step, "=")
			if err := Lookup(name).Set(&v, text); err != nil {
				t.Fatal(err)
			}
		}
		if got := Lookup(c.name).Get(&v); got != c.want {
			t.Errorf("after %q, %s is %q, want %q", c.steps, c.name, got, c.want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for want, given := range map[string]map[string]string{
		`unknown setting "prot"`: {"prot": "1"},
		"history needs the log":  {"history": "yes", "appendonly": "no"},
	} {
		if _, err := Parse(given); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", given, err, want)
		}
	}
}

func TestEndpoint(t *testing.T) {
	for host, want := range map[string]string{
		"*": "tcp4 0.0.0.0:7", "::*": "tcp6 [::]:7", "::1": "tcp6 [::1]:7", "localhost": "tcp localhost:7",
	} {
		if network, address := (Address{Host: host}).Endpoint(7); network+" "+address != want {
			t.Errorf("%s: got %s %s, want %s", host, network, address, want)
		}
	}
}

// Whatever Set accepts, Get gives back in a form that means the same.
func FuzzRoundTrip(f *testing.F) {
	for _, s := range table {
		f.Add(s.Default)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, s := range table {
			first, second := Defaults(), Defaults()
			if s.Set(&first, text) != nil || s.Name == "cluster-secret" || s.Name == "masterauth" || s.Unlisted { // it never reads back
				continue
			}
			if err := s.Set(&second, s.Get(&first)); err != nil || !reflect.DeepEqual(first, second) {
				t.Errorf("%s %q came back as %q: %v", s.Name, text, s.Get(&first), err)
			}
		}
	})
}
