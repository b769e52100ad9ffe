package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

// Read is a Source of the server's libraries and keys. It reads with SCAN while
// others may write, so each key is as it was at some moment of the transfer. Of a node
// it reads the whole cluster.
func (s *Server) Read(ctx context.Context, sink Sink, report *Report) error {
	l, err := s.layout(ctx)
	if err != nil {
		return err
	}
	libraries := make(map[string]string)
	return l.eachShard(ctx, func(from shard) error {
		return from.read(ctx, dbScan{server: from.Server, layout: l, sink: sink, report: report}, libraries)
	})
}

// read is Read for one shard. libraries has the sources of those read so far, by name.
func (s *Server) read(ctx context.Context, w dbScan, libraries map[string]string) error {
	sink, report := w.sink, w.report
	databases, err := s.databases(ctx, report)
	if err != nil {
		return s.Failure(err)
	}
	if err := s.readLibraries(ctx, sink, report, libraries); err != nil {
		return err
	}
	// PEXPIRETIME came with Redis 7.0.
	w.relative = IsUnknownCommand(s.Client(0).Do(ctx, "PEXPIRETIME", "").Err())
	for _, w.db = range databases {
		if err := w.run(ctx); err != nil {
			return err
		}
	}
	return nil
}

// databases returns those that are to be read.
func (s *Server) databases(ctx context.Context, report *Report) ([]int, error) {
	keyspace, err := s.Info(ctx, "keyspace")
	var filled []int
	for name := range keyspace {
		if db, err := strconv.Atoi(strings.TrimPrefix(name, "db")); err == nil {
			filled = append(filled, db)
		}
	}
	slices.Sort(filled)
	if !s.oneDB {
		return filled, err
	}
	if others := slices.DeleteFunc(filled, func(db int) bool { return db == s.options.DB }); len(others) > 0 {
		report.Note("only database %d is read, as the URL says; there are also keys in %v", s.options.DB, others)
	}
	return []int{s.options.DB}, nil
}

func (s *Server) readLibraries(ctx context.Context, sink Sink, report *Report, seen map[string]string) error {
	payload, err := s.Client(0).FunctionDump(ctx).Result()
	if IsUnknownCommand(err) {
		return nil // functions came with Redis 7.0
	}
	if err != nil && (!IsReply(err) || redis.IsAuthError(err)) {
		return s.Failure(err)
	}
	var sources []string
	if err == nil {
		sources, err = rdb.ReadLibraries([]byte(payload))
	}
	if err != nil {
		report.Skip(fmt.Errorf("function libraries: %w", err))
	}
	for _, source := range sources {
		name := libraryName(source)
		if first, again := seen[name]; again {
			if source != first {
				report.Skip(fmt.Errorf("function library %q at %s: another shard has other code under that name", name, s.options.Addr))
			}
			continue
		}
		seen[name] = source
		if err := sink.Library(source); err != nil {
			return err
		}
	}
	return nil
}

// A dbScan reads one database. All its reads of data go through ask.
type dbScan struct {
	server   *Server
	layout   *layout
	db       int
	sink     Sink
	report   *Report
	asOf     string // the time to read at, or "" for the present
	relative bool   // the server gives TTLs, not deadlines
	// batch is how many keys to fetch next. Sizes are not known beforehand, so it
	// starts at one and follows those seen.
	batch int
}

func (w *dbScan) ask(ctx context.Context, on redis.Pipeliner, args ...any) *redis.Cmd {
	if w.asOf != "" {
		args = append([]any{"ASOF", w.asOf}, args...)
	}
	return on.Do(ctx, args...)
}

func (w *dbScan) run(ctx context.Context) error {
	w.batch = 1
	for cursor, more := "0", true; more; more = cursor != "0" {
		next, keys, err := w.page(ctx, cursor)
		if err != nil {
			return w.server.Failure(err)
		}
		// A shard also holds ranges that are about to be its own, or have just ceased to be.
		keys = slices.DeleteFunc(keys, func(key any) bool { return w.layout.owner(fmt.Sprint(key)) != w.server })
		for cursor = next; len(keys) > 0; {
			n := min(w.batch, len(keys))
			if err := w.fetch(ctx, keys[:n]); err != nil {
				return err
			}
			keys = keys[n:]
		}
	}
	return nil
}

func (w *dbScan) page(ctx context.Context, cursor string) (next string, keys []any, err error) {
	pipe := w.server.Client(w.db).Pipeline()
	scan := w.ask(ctx, pipe, "SCAN", cursor, "COUNT", 2*batchKeys)
	if _, err := pipe.Exec(ctx); err != nil {
		return "", nil, err
	}
	if reply, _ := scan.Slice(); len(reply) == 2 {
		next, isCursor := reply[0].(string)
		if keys, isList := reply[1].([]any); isCursor && isList {
			return next, keys, nil
		}
	}
	return "", nil, errors.New("the reply to SCAN is malformed")
}

func (w *dbScan) fetch(ctx context.Context, keys []any) error {
	expiry := "PEXPIRETIME"
	if w.relative {
		expiry = "PTTL"
	}
	pipe := w.server.Client(w.db).Pipeline()
	replies := make([][2]*redis.Cmd, len(keys))
	for i, key := range keys {
		replies[i] = [2]*redis.Cmd{w.ask(ctx, pipe, "DUMP", key), w.ask(ctx, pipe, expiry, key)}
	}
	if _, err := pipe.Exec(ctx); err != nil && !IsReply(err) {
		return w.server.Failure(err)
	}
	size := 1
	for i, key := range keys {
		payload, _ := replies[i][0].Text()
		size += len(payload)
		if err := w.deliver(fmt.Sprint(key), replies[i][0], replies[i][1]); err != nil {
			return err
		}
	}
	w.batch = max(1, min(2*w.batch, batchKeys, int(int64(len(keys))*batchSize/int64(size))))
	return nil
}

func (w *dbScan) deliver(key string, dump, expiry *redis.Cmd) error {
	const persistent, absent = -1, -2
	payload, err := dump.Text()
	deadline, expiryErr := expiry.Int64()
	if errors.Is(err, redis.Nil) || deadline == absent {
		w.report.expired++ // or was deleted since SCAN, which looks the same
		return nil
	}
	if err == nil {
		err = expiryErr
	}
	if err != nil && !redis.HasErrorPrefix(err, "NOPERM") {
		return KeyError(w.db, key, w.server.Failure(err))
	}
	e := kv.Entry{DB: w.db, Key: []byte(key)}
	if err == nil {
		e.Kind, e.Value, err = rdb.Restore([]byte(payload))
	}
	switch {
	case err != nil:
		w.report.Skip(KeyError(w.db, key, err))
		return nil
	case deadline == persistent:
	case w.relative:
		e.Deadline = time.Now().UnixMilli() + deadline
	default:
		e.Deadline = deadline
	}
	return w.sink.Entry(&e)
}
