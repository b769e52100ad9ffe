package transfer

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

// Import loads a source into a server. Keys and libraries that the server has stay
// as they are, unless replace is set. What was loaded before an error stays loaded.
func Import(ctx context.Context, source Source, to *Server, replace bool, report *Report) error {
	if to.options.DB != 0 {
		return errors.New("keys keep their database, so the target's URL cannot choose one")
	}
	if err := to.ping(ctx); err != nil {
		return err
	}
	shards, err := to.layout(ctx)
	if err != nil {
		return err
	}
	l := loader{ctx: ctx, server: to, layout: shards, replace: replace, report: report}
	l.queues, l.noDatabase = make(map[int][]*redis.Cmd), make(map[int]int)
	l.noteTTLLimits()
	before := l.evictions()
	err = source(ctx, &l, report)
	if flushErr := l.flush(); err == nil {
		err = flushErr
	}
	for _, db := range slices.Sorted(maps.Keys(l.noDatabase)) {
		report.Skip(fmt.Errorf("%s of database %d: %w", count(l.noDatabase[db], "key", "keys"), db, errOnlyDefault))
	}
	if evicted := l.evictions() - before; evicted > 0 {
		report.Note("the server evicted %s meanwhile, to stay within its limits", count(evicted, "key", "keys"))
	}
	report.summarize("imported")
	if err != nil {
		return err
	}
	return report.incomplete()
}

// A loader is a Sink that sends RESTORE.
type loader struct {
	ctx     context.Context
	server  *Server
	layout  *layout
	replace bool
	report  *Report

	queues     map[int][]*redis.Cmd // by database
	keys, size int                  // in the queues
	noDatabase map[int]int          // keys that the cluster has no database for
	databases  int                  // how many the server offers; 0 until a key needs to know
}

// noteTTLLimits says nothing if the server does not tell.
func (l *loader) noteTTLLimits() {
	for _, limit := range [][2]string{{"default-ttl", "keys without a TTL get that one"}, {"max-ttl", "longer TTLs are cut to it"}} {
		name, effect := limit[0], limit[1]
		ttl := l.server.Client(0).ConfigGet(l.ctx, name).Val()[name]
		if strings.ContainsAny(ttl, "123456789") {
			l.report.Note("the server has %s %s: %s", name, ttl, effect)
		}
	}
}

// evictions returns 0 if the server does not tell.
func (l *loader) evictions() (sum int) {
	for _, s := range l.layout.shards {
		stats, _ := s.Info(l.ctx, "stats")
		n, _ := strconv.Atoi(stats["evicted_keys"])
		sum += n
	}
	return sum
}

// Library loads one on every shard. It counts as kept only if all had it.
func (l *loader) Library(source string) error {
	args := []any{"FUNCTION", "LOAD", source}
	if l.replace {
		args = []any{"FUNCTION", "LOAD", "REPLACE", source}
	}
	counter := &l.report.keptLibraries
	for _, s := range l.layout.shards {
		switch err := s.Client(0).Do(l.ctx, args...).Err(); {
		case err == nil:
			counter = &l.report.libraries
		case !IsReply(err) || isMisplaced(err):
			return s.Failure(err)
		case !redis.HasErrorPrefix(err, "Library '") || !strings.HasSuffix(err.Error(), "already exists"):
			l.report.Skip(fmt.Errorf("function library %q: %w", libraryName(source), err))
			return nil
		}
	}
	*counter++
	return nil
}

func (l *loader) Entry(e *kv.Entry) error {
	now := time.Now().UnixNano()
	if !kv.DropOverdue(e, now) {
		l.report.expired++
		return nil
	}
	if e.DB != 0 && len(l.layout.shards) == 1 && l.databases == 0 {
		var err error
		if l.databases, err = l.layout.shards[0].countDatabases(l.ctx); err != nil {
			return err
		}
	}
	payload := rdb.DumpEntry(e)
	switch {
	case e.DB != 0 && len(l.layout.shards) > 1:
		l.noDatabase[e.DB]++
		return nil
	case e.DB != 0 && e.DB >= l.databases:
		l.report.Skip(KeyError(e.DB, e.Key, fmt.Errorf("there are only databases 0 to %d", l.databases-1)))
		return nil
	case len(payload) > kv.MaxStringSize:
		l.report.Skip(KeyError(e.DB, e.Key, errors.New("its value is over the 512 MB that RESTORE takes")))
		return nil
	}
	args := []any{"RESTORE", string(e.Key), e.Deadline, payload, "ABSTTL"}
	if l.replace {
		args = append(args, "REPLACE")
	}
	if e.Used != 0 {
		args = append(args, "IDLETIME", max(now-e.Used, 0)/int64(time.Second))
	} else if e.Frequency != 0 {
		args = append(args, "FREQ", e.Frequency)
	}
	l.queues[e.DB] = append(l.queues[e.DB], redis.NewCmd(l.ctx, args...))
	if l.keys, l.size = l.keys+1, l.size+len(e.Key)+len(payload); l.keys < batchKeys && l.size < batchSize {
		return nil
	}
	return l.flush()
}

// flush empties the queues, even if it fails.
func (l *loader) flush() error {
	queues := l.queues
	l.queues = make(map[int][]*redis.Cmd)
	l.keys, l.size = 0, 0
	for _, db := range slices.Sorted(maps.Keys(queues)) {
		if err := l.place(db, queues[db]); err != nil {
			return err
		}
	}
	l.report.progress("imported", l.report.keys)
	return nil
}

// How long keys may be turned away by a cluster that is changing, and the pause between tries.
const (
	misplacedTimeout = 30 * time.Second
	misplacedPause   = 50 * time.Millisecond
)

// place sends each key to its owner, and again wherever it has moved meanwhile.
func (l *loader) place(db int, queue []*redis.Cmd) (err error) {
	for giveUp := time.Now().Add(misplacedTimeout); ; time.Sleep(misplacedPause) {
		parts := make(map[*Server][]*redis.Cmd)
		for _, cmd := range queue {
			owner := l.layout.owner(keyOf(cmd))
			parts[owner] = append(parts[owner], redis.NewCmd(l.ctx, cmd.Args()...))
		}
		queue = nil
		for owner, part := range parts {
			misplaced, err := l.send(owner, db, part)
			if err != nil {
				return err
			}
			queue = append(queue, misplaced...)
		}
		if len(queue) == 0 {
			return nil
		}
		if l.layout.owners == nil || time.Now().After(giveUp) {
			return KeyError(db, keyOf(queue[0]), fmt.Errorf("the cluster answered: %w", queue[0].Err()))
		}
		if l.layout, err = l.relocate(); err != nil {
			return err
		}
	}
}

// relocate asks any shard, since the server that was named may have left the cluster, and
// then knows no more of it.
func (l *loader) relocate() (*layout, error) {
	asked := l.layout.shards[rand.N(len(l.layout.shards))]
	fresh, err := l.server.layoutBy(l.ctx, asked.Server)
	if errors.Is(err, errUnowned) {
		return l.layout, nil
	} else if err != nil {
		return l.layout, err
	}
	return fresh, nil
}

func keyOf(restore *redis.Cmd) string {
	key, _ := restore.Args()[1].(string)
	return key
}

// send counts every reply. It returns the commands that belong elsewhere, and the first
// error that is not about a single key.
func (l *loader) send(to *Server, db int, queue []*redis.Cmd) (misplaced []*redis.Cmd, first error) {
	pipe := to.Client(db).Pipeline()
	for _, cmd := range queue {
		_ = pipe.Process(l.ctx, cmd) // it only queues
	}
	_, sendErr := pipe.Exec(l.ctx)
	for _, cmd := range queue {
		key := keyOf(cmd)
		switch err := cmd.Err(); {
		case err == nil && cmd.Val() == nil:
			return nil, to.Failure(sendErr) // it was never answered
		case err == nil:
			l.report.keys++
		case redis.HasErrorPrefix(err, "BUSYKEY"):
			l.report.keptKeys++
		case redis.HasErrorPrefix(err, "Bad data format"):
			l.report.Skip(KeyError(db, key, err))
		case isMisplaced(err):
			misplaced = append(misplaced, cmd)
		case first == nil:
			first = KeyError(db, key, to.Failure(err))
		}
	}
	return misplaced, first
}
