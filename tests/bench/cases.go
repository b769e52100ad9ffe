package main

import "slices"

// Sizes at full scale.
const (
	keyCount     = 1_000_000
	valueSize    = 64
	requestCount = 2_000_000
	versionCount = 10_000_000
)

// A benchmark is one case: a measurement, taken of Yore and of each server
// that its rows mention, and the rows of the table that come from it.
type benchmark struct {
	name      string
	flags     []string // for every server, Yore and Redis alike
	http      bool     // Yore gets an http-port
	node      bool     // Yore is a node, in no cluster yet
	backup    bool     // Yore backs up to a folder: see backupURL
	bothCores bool     // the server may use the clients' core too
	measure   func(*trial) (measurements, error)
	rows      []row
}

// measurements are the named results of one trial.
type measurements map[string]float64

// A contender is a server with its settings.
type contender struct {
	name  string
	flags []string
}

var (
	yore          = &contender{name: "Yore"}
	redisEverysec = &contender{name: "Redis, everysec", flags: []string{"--appendonly", "yes", "--appendfsync", "everysec"}}
	redisSynced   = &contender{name: "Redis, always", flags: []string{"--appendonly", "yes"}} // the case says how
	redisVolatile = &contender{name: "Redis, no persistence"}
)

var benchmarks = slices.Concat(stringBenchmarks, latencyBenchmarks, orderBenchmarks, limitBenchmarks, containerBenchmarks, largeLogBenchmarks, largeSaveBenchmarks(), replyBenchmarks, collectionBenchmarks, applicationBenchmarks, luaBenchmarks, travelBenchmarks, undoBenchmarks, activityBenchmarks, diffBenchmarks, compressionBenchmarks, shippingBenchmarks, restoreBenchmarks, backupPastBenchmarks, httpBenchmarks, replicaBenchmarks, clusterBenchmarks)

var stringBenchmarks = []benchmark{
	{
		name:    "set",
		measure: throughput(nil, "-P", "32", "-t", "set"),
		rows: []row{
			{label: "Pipelined SET, thousands/s", metric: "rate", against: redisEverysec, target: atLeast(2.5)},
			{label: "Pipelined SET, thousands/s", metric: "rate", against: redisVolatile, target: atLeast(1.6)},
		},
	},
	{
		name:    "get",
		measure: throughput((*trial).fill, "-P", "32", "-t", "get"),
		rows: []row{
			{label: "Pipelined GET, thousands/s", metric: "rate", against: redisVolatile, target: atLeast(2.2)},
		},
	},
	{
		name:    "set-1",
		measure: sparingly(10, throughput(nil, "-t", "set")),
		rows:    []row{{label: "Unpipelined SET, thousands/s", metric: "rate", against: redisEverysec, target: atLeast(1.05)}},
	},
	{
		name:    "get-1",
		measure: sparingly(10, throughput((*trial).fill, "-t", "get")),
		rows:    []row{{label: "Unpipelined GET, thousands/s", metric: "rate", against: redisVolatile, target: atLeast(1.05)}},
	},
	{
		name: "always", flags: []string{"--appendfsync", "always"},
		measure: sparingly(20, throughput(nil, "-t", "set")),
		rows:    []row{{label: "Unpipelined SET, every write synced, thousands/s", metric: "rate", against: redisSynced, target: atLeast(1)}},
	},
	{
		name:    "memory",
		measure: memoryPerKey((*trial).fill),
		rows: []row{
			{label: "RssAnon per key, less that of the empty server, bytes", metric: "growth", against: redisVolatile, target: atMost(0.75)},
			{label: "RssAnon per key, counting the whole process, bytes", metric: "total", against: redisVolatile, target: atMost(0.75)},
			{label: "RssAnon per key as the load ends, bytes", metric: "loaded", against: redisVolatile, target: atMost(0.85)},
		},
	},
	{
		name:    "memory-rewritten",
		measure: memoryPerKey((*trial).fillTwice),
		rows: []row{
			{label: "RssAnon per key that has been written twice, bytes", metric: "total", against: redisVolatile, target: atMost(0.75)},
			{label: "RssAnon per key as the second load ends, bytes", metric: "loaded", against: redisVolatile, target: atMost(0.85)},
		},
	},
	{
		name:    "overwrite",
		measure: memoryUnderOverwrites,
		rows: []row{
			{label: "RssAnon before the overwrites, MB", metric: "before"},
			{label: "RssAnon at its peak during them, MB", metric: "peak"},
			{label: "RssAnon after them, MB", metric: "after"},
			{label: "Peak RssAnon, last third of the overwrites over first third", metric: "drift", target: atMost(1.05)},
		},
	},
	{
		name:    "getat",
		measure: pastReads,
		rows: []row{
			{label: "GETAT p50, random keys, µs", metric: "random p50"},
			{label: "GETAT p99, random keys, µs", metric: "random p99", target: atMost(1000)},
			{label: "GETAT p50, the key with a tenth of all versions, µs", metric: "hot p50"},
			{label: "GETAT p99, the key with a tenth of all versions, µs", metric: "hot p99", target: atMost(1000)},
		},
	},
}
