package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/internal/types/kv"
)

// A database is a client for one database, on all the shards that hold it.
type database struct {
	*Client
	number int
}

// A configured client is a *redis.Client, or something that embeds one.
type configured interface{ Options() *redis.Options }

// options are those of the go-redis client for a single server, or zero if it does not tell them.
func (c *Client) options() redis.Options {
	if rdb, ok := c.redis.(configured); ok {
		return *rdb.Options()
	}
	return redis.Options{}
}

var errFixedDatabase = errors.New("yore: AllDatabases needs a *redis.Client or a *redis.ClusterClient")

// A databaseSet is the databases that a call covers.
type databaseSet struct {
	numbers []int
	own     database
	server  redis.Options // for the others
}

// each yields a client for each database in turn, valid until the next. All but the client's own
// share one connection, since a server may have thousands.
func (s databaseSet) each(yield func(database) bool) {
	var shared *sharedConn
	for _, number := range s.numbers {
		db := s.own
		if number != s.own.number {
			if shared == nil {
				shared = &sharedConn{pool: openAnother(s.server)}
				defer shared.close()
			}
			db = database{New(selected{shared, number}), number}
		}
		if !yield(db) {
			return
		}
	}
}

// A sharedConn is one connection that serves several databases. Unlike a pool, it cannot be
// replaced unnoticed by one that has another database selected.
type sharedConn struct {
	pool *redis.Client
	conn *redis.Conn // nil until it is needed, and after it has failed
	db   int         // that conn has selected
}

func (s *sharedConn) process(ctx context.Context, db int, cmd redis.Cmder) (err error) {
	if s.conn == nil {
		s.conn, s.db = s.pool.Conn(), -1
	}
	if s.db != db {
		err = s.conn.Select(ctx, db).Err()
	}
	if err == nil {
		s.db = db
		err = s.conn.Process(ctx, cmd)
	}
	if _, answered := errors.AsType[redis.Error](err); err != nil && !answered {
		s.disconnect()
	}
	return err
}

func (s *sharedConn) disconnect() {
	if s.conn != nil {
		_ = s.conn.Close() // every reply has been read, or given up on
		s.conn = nil
	}
}

func (s *sharedConn) close() {
	s.disconnect()
	_ = s.pool.Close() // as above
}

// selected is a Processor for one database of a sharedConn.
type selected struct {
	shared *sharedConn
	db     int
}

func (s selected) Process(ctx context.Context, cmd redis.Cmder) error {
	return s.shared.process(ctx, s.db, cmd)
}

func (s selected) Options() *redis.Options {
	o := *s.shared.pool.Options()
	o.DB = s.db
	return &o
}

// databases returns the client's own database, or else all that there are.
func (c *Client) databases(ctx context.Context, all bool) (databaseSet, error) {
	dbs, server := databaseSet{own: database{c, c.options().DB}}, c
	if all && c.cluster != nil {
		shards, err := gather(ctx, c.cluster, func(s shard) (shard, error) { return s, nil })
		if err != nil {
			return dbs, err
		}
		all, server = len(shards) == 1, shards[0].Client // with more shards there is only database 0
	}
	if !all {
		dbs.numbers = []int{dbs.own.number}
		return dbs, nil
	}
	if _, ok := server.redis.(configured); !ok {
		return dbs, errFixedDatabase
	}
	dbs.server = server.options()
	probe := openAnother(dbs.server)
	defer probe.Close()
	count, err := kv.CountDatabases(func(db int) error { return probe.Do(ctx, "select", db).Err() })
	for number := range count {
		dbs.numbers = append(dbs.numbers, number)
	}
	return dbs, err
}

// openAnother returns a client like the one that has these options, to send SELECT on. A SELECT
// on one of the caller's connections would be simpler, but if selecting back failed, the caller's
// own commands would go to the wrong database.
func openAnother(o redis.Options) *redis.Client {
	o.DB, o.MinIdleConns, o.PushNotificationProcessor = 0, 0, nil
	o.ClientSideCache, o.ClientSideCacheConfig = nil, nil
	// go-redis has turned -1 into 0 and -2 into -1, and would now take 0 for its default.
	for _, timeout := range []*time.Duration{&o.ReadTimeout, &o.WriteTimeout} {
		if *timeout <= 0 {
			*timeout--
		}
	}
	if o.MaxRetries == 0 {
		o.MaxRetries = -1
	}
	return redis.NewClient(&o)
}

// askShards returns the answer of each shard that holds the database. A single server is one shard.
func askShards[T any](ctx context.Context, db database, ask func(shard) (T, error)) ([]T, error) {
	if db.cluster != nil {
		return gather(ctx, db.cluster, ask)
	}
	answer, err := ask(db.onlyShard())
	if err != nil {
		return nil, db.named(err)
	}
	return []T{answer}, nil
}

func (db database) onlyShard() shard { return shard{Client: db.Client, addr: db.options().Addr} }

// named adds the database's number to an error. What is wrong with a request shows in database 0,
// where the number would only mislead.
func (db database) named(err error) error {
	if err == nil || db.number == 0 {
		return err
	}
	return fmt.Errorf("database %d: %w", db.number, err)
}
