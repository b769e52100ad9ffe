// Package settings declares each of Yore's settings once. Its table drives the
// flags, the environment, CONFIG GET and SET, docs/settings.md and .env.example.
//
// A setting that Redis has keeps Redis's name, units and spelling.
package settings

import (
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"
)

// Values holds every setting, parsed. Zero means "off" or "no limit" for
// sizes, counts and durations.
//
// Assignment makes an independent copy, because Set replaces a slice or map and
// never edits it. To change several settings or none, set them on a copy and
// publish the copy.
type Values struct {
	Bind           []Address
	Port           int // 0: no TCP
	UnixSocket     string
	UnixSocketPerm fs.FileMode // 0: as the umask leaves it
	TCPKeepAlive   time.Duration
	Timeout        time.Duration
	MaxClients     int64
	OutputLimits   OutputLimits

	StreamNodeMaxEntries, StreamNodeMaxBytes int64

	TrackingMaxKeys int64
	KeyspaceEvents  Events

	RequirePass      string // "", or # and the password's SHA-256 in hexadecimal
	ProtectedMode    bool
	ACLFile          string
	ACLLogMaxLen     int
	ACLPubSubDefault string // "resetchannels" or "allchannels"
	Users            []Line // each a name and its rules
	Renames          []Line // each a command and its new name, which is "" to disable it

	TLSPort             int // 0: no TLS
	TLSCertFile         string
	TLSKeyFile          string
	TLSCACertFile       string
	TLSAuthClients      string // "yes", "no" or "optional"
	TLSProtocols        TLSVersions
	TLSHandshakeTimeout time.Duration

	HTTPPort    int // 0: no HTTP
	HTTPMaxBody int64
	HTTPLog     bool

	Dir              string // unused when Ephemeral
	Ephemeral        bool
	PersistenceRules string // "yore" or RedisRules
	AppendOnly       bool   // there is a log; GivenAppendOnly has what the user wrote
	AppendFsync      string // "everysec", "always" or "no"
	SnapshotInterval time.Duration
	History          bool // never true without AppendOnly
	HistoryRetention time.Duration
	HistoryMaxBytes  int64
	HistoryExclude   []string
	StorageFormat    int
	RedisFiles       RedisFiles
	Backup           Backup

	Databases       int
	Capacity        int64
	MaxMemory       int64
	MaxMemoryPolicy string // Redis's name, in lower case
	DefaultTTL      time.Duration
	MaxTTL          time.Duration
	SweepInterval   time.Duration

	Replica Replica
	Serving Serving

	ClusterEnabled  bool
	ClusterPort     int // 0: 10000 above the clients' port
	ClusterAnnounce Announcement
	ClusterSecret   string
	TLSCluster      bool
	ClusterMillis   int64

	BusyMillis         int64
	SlowlogMicros      int64 // -1: off
	SlowlogMaxLen      int64
	LatencyMillis      int64
	LatencyTracking    bool
	LatencyPercentiles []float64

	TraceEndpoint string // "": no traces
	TraceRatio    float64

	LogLevel  slog.Level
	LogFormat string // "text", "logfmt", "json" or "legacy"
	Process   Process

	inert map[string]string // the directives without effect that have been set

	// given marks the settings with a dependent default that were set
	// explicitly, and so no longer follow.
	given struct{ appendOnly, snapshotInterval, history, historyMaxBytes, policy bool }
}

// BudgetFollowsDisk reports whether history-max-bytes was left to its default, which depends on
// the size of the disk.
func (v *Values) BudgetFollowsDisk() bool { return !v.given.historyMaxBytes }

// Setting is one row of the table.
type Setting struct {
	Name    string
	Help    string
	Default string // as a user would type it
	Unless  string // when the default is something else, in words
	Secret  bool   // its value must stay out of logs, errors and terminals
	Live    bool   // CONFIG SET may change it
	Inert   bool   // it is Redis's, and has no effect here

	Unlisted bool // CONFIG treats its name as unknown

	oldName string // which Redis still accepts
	codec
}

// All returns the table, in the order of the documentation.
func All() []*Setting { return slices.Clone(table) }

// Lookup finds a setting by its name in any case, or returns nil.
func Lookup(name string) *Setting {
	name = strings.ToLower(name)
	for _, s := range Known() {
		if s.Name == name {
			return s
		}
	}
	return nil
}

// Env returns the name of the setting's environment variable.
func (s *Setting) Env() string {
	return "YORE_" + strings.ToUpper(strings.ReplaceAll(s.Name, "-", "_"))
}

// Kind names the form of the value: "yes|no", "size", "duration" and so on.
func (s *Setting) Kind() string { return s.kind }

// Get returns the value as CONFIG GET gives it. Set accepts the result.
func (s *Setting) Get(v *Values) string { return s.get(v) }

// Set parses text into v and updates the defaults that depend on it. It does
// not consult Live. On failure v is unchanged and the error is an *Error.
func (s *Setting) Set(v *Values, text string) error {
	if f := s.set(v, text); f != nil {
		return s.refuse(text, f)
	}
	v.resolve()
	return nil
}

// Defaults returns the values of a server that was given no settings.
func Defaults() Values {
	var v Values
	for _, s := range table {
		if f := s.set(&v, s.Default); f != nil {
			panic(s.refuse(s.Default, f))
		}
	}
	v.given = Values{}.given
	return v
}

// Parse applies the given settings, by name, over the defaults. A bad value
// gives an *Error.
func Parse(given map[string]string) (Values, error) {
	v := Defaults()
	for _, name := range slices.Sorted(maps.Keys(given)) {
		s := Lookup(name)
		if s == nil {
			return Values{}, fmt.Errorf("unknown setting %q", name)
		}
		if err := s.Set(&v, given[name]); err != nil {
			return Values{}, err
		}
	}
	if v.PersistenceRules == RedisRules {
		v.applyRedisRules()
	}
	if err := v.checkModes(); err != nil {
		return Values{}, err
	}
	if err := v.checkBackup(); err != nil {
		return Values{}, err
	}
	if v.History && !v.AppendOnly {
		return Values{}, Lookup("history").refuse("yes", &fault{reason: "history needs the log, and appendonly is no"})
	}
	return v, nil
}

// resolve recomputes the defaults that depend on other settings.
func (v *Values) resolve() {
	if !v.given.history {
		v.History = v.AppendOnly
	}
	if !v.given.snapshotInterval {
		v.SnapshotInterval = v.defaultSnapshotInterval()
	}
	if !v.given.policy {
		v.MaxMemoryPolicy = "noeviction"
		if v.Capacity > 0 {
			v.MaxMemoryPolicy = "allkeys-lru"
		}
	}
}

// Error reports a value that a setting cannot take.
type Error struct {
	Name string
	// Reason is what Redis's CONFIG SET puts after
	// "CONFIG SET failed (possibly related to argument 'name') - ".
	Reason string

	message string
}

func (e *Error) Error() string { return e.message }

// fault is why a codec refused a text: Redis's reason, and what a person should
// type instead where that reason does not say.
type fault struct{ reason, advice string }

func (s *Setting) refuse(text string, f *fault) *Error {
	cause := f.reason
	if f.advice != "" {
		cause = f.advice
	}
	subject := s.Name
	if !s.Secret && s.kind != urlKind && !strings.Contains(text, "://") { // a URL may hold a password
		subject = fmt.Sprintf("%s %q", s.Name, text)
	}
	return &Error{Name: s.Name, Reason: f.reason, message: "invalid " + subject + ": " + cause}
}
