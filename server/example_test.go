package server_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/server"
)

// A server inside the program, on a free port, that leaves no files behind.
func Example() {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	srv, err := server.Start(server.Options{
		Settings: map[string]string{"ephemeral": "yes"},
		Listener: listener,
		Logger:   slog.New(slog.DiscardHandler),
	})
	if err != nil {
		log.Fatal(err)
	}

	ctx := context.Background()
	client := redis.NewClient(&redis.Options{Addr: srv.Addr()})
	client.Set(ctx, "price", 10, 0)
	before := client.Do(ctx, "NOW").Val()
	client.Set(ctx, "price", 12, 0)
	fmt.Println("now:", client.Get(ctx, "price").Val())
	fmt.Println("before:", client.Do(ctx, "GETAT", "price", before).Val())

	client.Close()
	if err := srv.Shutdown(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// now: 12
	// before: 10
}
