//go:build external

package clients

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
)

func TestRueidisCache(t *testing.T) {
	t.Parallel()
	for name, tracking := range map[string][]string{"opt-in": nil, "broadcast": {"PREFIX", "price:", "BCAST"}} {
		t.Run(name, func(t *testing.T) { rueidisCache(t, serve(t), tracking) })
	}
}

func rueidisCache(t *testing.T, s server, tracking []string) {
	ctx := t.Context()
	invalidated := make(chan []string, 16)
	c, err := rueidis.NewClient(rueidis.ClientOption{
		InitAddress:           []string{s.Addr()},
		ClientTrackingOptions: tracking,
		PipelineMultiplex:     -1, // one connection, and so one cache
		OnInvalidations: func(messages []rueidis.RedisMessage) {
			var keys []string
			for _, m := range messages {
				key, _ := m.ToString() // anything else shows as an empty name
				keys = append(keys, key)
			}
			invalidated <- keys
		},
	})
	check(t, err)
	defer c.Close()

	// fetches reads twice: first from the server, then from the cache.
	fetches := func(want string) {
		t.Helper()
		for _, hit := range []bool{false, true} {
			reply := c.DoCache(ctx, c.B().Get().Key("price:tea").Cache(), time.Hour)
			got, err := reply.ToString()
			if !rueidis.IsRedisNil(err) {
				check(t, err)
			}
			equal(t, []any{got, reply.IsCacheHit()}, []any{want, hit})
		}
	}
	writer := s.goRedis(redis.Options{})
	fetches("")
	for _, price := range []string{"10", "12"} {
		gives(t, writer.Set(ctx, "price:tea", price, 0), "OK")
		equal(t, receive(t, invalidated), []string{"price:tea"})
		fetches(price)
	}
	gives(t, writer.FlushAll(ctx), "OK")
	equal(t, receive(t, invalidated), nil)
	fetches("")
}
