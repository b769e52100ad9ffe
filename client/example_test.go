package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/client"
	"github.com/yoredb/yore/server"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// connect starts a server for one example.
func connect() (rdb *redis.Client, stop func()) {
	srv := must(server.Start(server.Options{
		Settings: map[string]string{"ephemeral": "yes"},
		Listener: must(net.Listen("tcp", "127.0.0.1:0")),
		Logger:   slog.New(slog.DiscardHandler),
	}))
	rdb = redis.NewClient(&redis.Options{Addr: srv.Addr(), ClientName: "shop"})
	return rdb, func() { must(0, errors.Join(rdb.Close(), srv.Shutdown())) }
}

func Example() {
	rdb, stop := connect()
	defer stop()
	ctx, yore := context.Background(), client.New(rdb)

	rdb.RPush(ctx, "cart", "tea", "milk")
	before := must(yore.Now(ctx))
	rdb.FlushAll(ctx)

	fmt.Println(yore.AsOf(ctx, before, "LRANGE", "cart", 0, -1).StringSlice())
	fmt.Println(yore.Rewind(ctx, before, client.RewindOptions{}))
	fmt.Println(rdb.LLen(ctx, "cart").Result())
	// Output:
	// [tea milk] <nil>
	// 1 <nil>
	// 2 <nil>
}

func ExampleClient_CAS() {
	rdb, stop := connect()
	defer stop()
	ctx, yore := context.Background(), client.New(rdb)

	fmt.Println(yore.CAS(ctx, "leader", 0, "ann", time.Minute))
	_, err := yore.CAS(ctx, "leader", 0, "bob", time.Minute)
	if conflict, ok := errors.AsType[*client.ConflictError](err); ok {
		fmt.Println("taken, at version", conflict.Current)
	}
	// Output:
	// 1 <nil>
	// taken, at version 1
}

func ExampleClient_Update() {
	rdb, stop := connect()
	defer stop()
	ctx, yore := context.Background(), client.New(rdb)

	rdb.Set(ctx, "greeting", "hello", 0)
	must(yore.Update(ctx, "greeting", func(old string, _ bool) (string, error) {
		return old + ", world", nil
	}))
	fmt.Println(yore.GetV(ctx, "greeting"))
	// Output: hello, world 2 <nil>
}

func ExampleClient_History() {
	rdb, stop := connect()
	defer stop()
	ctx, yore := context.Background(), client.New(rdb)

	rdb.Set(ctx, "price", 10, 0)
	rdb.Del(ctx, "price")
	for e, err := range yore.History(ctx, "price", client.HistoryOptions{}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d %s %s %q\n", e.Version, e.Client, e.Command, e.Value)
	}
	// Output:
	// 2 default@shop del ""
	// 1 default@shop set "10"
}

func ExampleClient_Changes() {
	rdb, stop := connect()
	defer stop()
	ctx, yore := context.Background(), client.New(rdb)

	cursor := client.After(must(yore.Now(ctx)))
	consume := func() {
		// Without NoWait, the loop runs until ctx ends.
		for page, err := range yore.Changes(ctx, cursor, client.ChangesOptions{WithValues: true, NoWait: true}) {
			if err != nil {
				log.Fatal(err)
			}
			for _, e := range page.Entries {
				fmt.Println(e.Key, e.Version, e.Value)
			}
			cursor = page.Cursor // a real consumer stores it with its work
		}
	}
	rdb.Incr(ctx, "visits")
	consume()
	rdb.Incr(ctx, "visits")
	consume()
	// Output:
	// visits 1 1
	// visits 2 2
}
