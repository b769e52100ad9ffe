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

// each yields a client for each database in turn, which is closed before the next is opened.
func (s databaseSet) each(yield func(database) bool) {
	for _, number := range s.numbers {
		if !s.visit(number, yield) {
			return
		}
	}
}

func (s databaseSet) visit(number int, yield func(database) bool) bool {
	if number == s.own.number {
		return yield(s.own)
	}
	rdb := openDatabase(s.server, number)
	defer rdb.Close()
	return yield(database{New(rdb), number})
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
	probe := openDatabase(dbs.server, 0)
	defer probe.Close()
	count, err := kv.CountDatabases(func(db int) error { return probe.Do(ctx, "select", db).Err() })
	for number := range count {
		dbs.numbers = append(dbs.numbers, number)
	}
	return dbs, err
}

// openDatabase returns a client like the one that has these options, for another database. A SELECT
// on one of the caller's connections would be simpler, but if selecting back failed, the caller's
// own commands would go to the wrong database.
func openDatabase(o redis.Options, number int) *redis.Client {
	o.DB, o.MinIdleConns, o.PushNotificationProcessor = number, 0, nil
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
