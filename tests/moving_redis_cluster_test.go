//go:build external

package tests

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

func TestImportFromRedisCluster(t *testing.T) {
	t.Parallel()
	ctx, home := t.Context(), newWorkDir(t)
	var masters []*server
	for _, slots := range []string{"0 8191", "8192 16383"} {
		m := home.killAtEnd(rig.ServeNode(rig.Command{Args: rig.Redis(), Dir: t.TempDir()}))
		m.dial().expect("CLUSTER ADDSLOTSRANGE "+slots, "OK")
		check(t, m.client(redis.Options{}).FunctionLoad(ctx, "#!lua name=lib\nredis.register_function('hi', function() return 'hi' end)").Err())
		masters = append(masters, m)
	}
	low, high := masters[0].dial(), masters[1].dial()
	low.expect("CLUSTER MEET 127.0.0.1 "+masters[1].Port+" "+high.do("CONFIG GET cluster-port").Texts()[1], "OK")
	eventually(t, "the cluster is whole", func() bool {
		return strings.Count(low.do("CLUSTER INFO").Text+high.do("CLUSTER INFO").Text, "cluster_state:ok") == 2
	})
	source := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{masters[0].Addr()}})
	defer func() { _ = source.Close() }()
	for i := range 100 {
		check(t, source.RPush(ctx, fmt.Sprint("list:", i), i).Err())
	}

	target := home.serve()
	mentions(t, home.run(0, "import", masters[1].url(), "--to", target.url()), "imported 100 keys and 1 function library\n")
	target.dial().expect("DBSIZE", "(integer) 100")

	low.expect("CLUSTER SETSLOT 7 MIGRATING "+high.do("CLUSTER MYID").Text, "OK")
	mentions(t, home.run(1, "import", masters[1].url(), "--to", target.url()), masters[0].Addr()+" are changing")
}
