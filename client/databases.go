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

// databases returns the client's own database, or else all that there are. The caller must call
// release, even after an error.
func (c *Client) databases(ctx context.Context, all bool) (dbs []database, release func(), err error) {
	own, server := database{c, c.options().DB}, c
	if all && c.cluster != nil {
		shards, err := gather(ctx, c.cluster, func(s shard) (shard, error) { return s, nil })
		if err != nil {
			return nil, func() {}, err
		}
		all, server = len(shards) == 1, shards[0].Client // with more shards there is only database 0
	}
	if !all {
		return []database{own}, func() {}, nil
	}
	if _, ok := server.redis.(configured); !ok {
		return nil, func() {}, errFixedDatabase
	}
	var opened []*redis.Client
	for number := range kv.Databases {
		if number == own.number {
			dbs = append(dbs, own)
			continue
		}
		rdb := openDatabase(server.options(), number)
		dbs, opened = append(dbs, database{New(rdb), number}), append(opened, rdb)
	}
	return dbs, func() {
		for _, rdb := range opened {
			_ = rdb.Close() // every reply has been read, or given up on
		}
	}, nil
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
