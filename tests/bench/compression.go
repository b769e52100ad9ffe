package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/yoredb/yore/tests/internal/rig"
)

const (
	costKeys   = 20_000
	costWrites = 600_000
)

// yoreUncompressed keeps to the storage format that has no compression.
var yoreUncompressed = &contender{name: "Yore, not compressing", flags: []string{"--storage-format", "1"}}

var compressionBenchmarks = []benchmark{
	diskBenchmark("disk-session", "A JSON session, rewritten", 70, sessionWrite),
	diskBenchmark("disk-incr", "INCR", 16, func(_ *rand.Rand, user, _ int) []string {
		return []string{"INCR", fmt.Sprint("views:", user)}
	}),
	diskBenchmark("disk-hset", "HSET of one field", 17, func(random *rand.Rand, user, _ int) []string {
		return []string{"HSET", fmt.Sprint("cart:", user), fmt.Sprint("item", random.IntN(8)), strconv.Itoa(random.IntN(10))}
	}),
	{
		name:    "set-compressing",
		measure: throughput(leaveBacklog, "-P", "32", "-t", "set"),
		rows:    []row{{label: "Pipelined SET while history is compressed, thousands/s", metric: "rate", against: yoreUncompressed, target: atLeast(0.95)}},
	},
}

// A workload gives the write that a user makes at a step.
type workload func(random *rand.Rand, user, step int) []string

func diskBenchmark(name, label string, target float64, write workload) benchmark {
	return benchmark{
		name:    name,
		measure: diskPerWrite(write),
		rows:    []row{{label: label + ", bytes", metric: "bytes", against: yoreUncompressed}, {label: label + ", bytes", metric: "bytes", target: atMost(target)}},
	}
}

// sessionWrite stores a web session of about 290 bytes, of which three fields change.
func sessionWrite(random *rand.Rand, user, step int) []string {
	pages := []string{"/", "/cart", "/checkout", "/account", "/search", "/orders", "/help"}
	token := rand.NewPCG(uint64(user), 0)
	session := fmt.Sprintf(`{"user_id": %d, "email": "user%[1]d@example.com", "csrf": "%016x%016x", "locale": "en-GB", "roles": ["customer"], `+
		`"agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/126.0 Safari/537.36", "last_seen": %d, "page": %q, "cart": %d}`,
		user, token.Uint64(), token.Uint64(), 1_790_000_000+step/50, pages[random.IntN(len(pages))], random.IntN(6))
	return []string{"SET", fmt.Sprint("session:", user), session, "EX", "86400"}
}

// diskPerWrite measures "bytes": how much the folder grows for each write to a random one of the
// keys that it already has. Snapshots and indexes count.
func diskPerWrite(write workload) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		random := rand.New(rand.NewPCG(1, 1))
		keys, writes := t.scaled(costKeys), t.scaled(costWrites)
		if err := t.load(0, keys, func(user int) []string { return write(random, user, 0) }); err != nil {
			return nil, err
		}
		before, err := t.settledDiskBytes()
		if err != nil {
			return nil, err
		}
		if err := t.load(0, writes, func(step int) []string { return write(random, random.IntN(keys), step) }); err != nil {
			return nil, err
		}
		after, err := t.settledDiskBytes()
		return measurements{"bytes": float64(after-before) / float64(writes)}, err
	}
}

// settledDiskBytes returns the size of the folder once all of its history is compressed.
func (t *trial) settledDiskBytes() (int64, error) {
	if err := t.compressHistory(); err != nil {
		return 0, err
	}
	return t.infoNumber("disk_bytes")
}

// compressHistory takes a snapshot, which lets the log before it be compressed, and waits for that.
func (t *trial) compressHistory() error {
	if err := t.save(); err != nil {
		return err
	}
	for deadline := time.Now().Add(10 * rig.Patience); time.Now().Before(deadline); {
		time.Sleep(500 * time.Millisecond) // which also lets the indexes be written
		if pending, err := t.infoNumber("history_compression_pending_bytes"); pending == 0 || err != nil {
			return err
		}
	}
	return errors.New("the server did not finish compressing its history")
}

// leaveBacklog gives compression more to do than it can finish during the measurement that follows.
func leaveBacklog(t *trial) error {
	if err := t.load(0, t.scaled(versionCount)/2, func(n int) []string { return stringKey(n % t.scaled(keyCount)) }); err != nil {
		return err
	}
	return t.save()
}

func (t *trial) save() error {
	_, err := successful(t.conn.Do("SAVE"))
	return err
}

func (t *trial) infoNumber(field string) (int64, error) {
	info, err := successful(t.conn.Do("INFO"))
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(rig.InfoField(info.Text, field), 10, 64)
}
