// Package stats holds what the server measures about commands: counts, latency histograms,
// the slow log and latency spikes. The engine records them. INFO, SLOWLOG, LATENCY and the
// metrics endpoint read them.
//
// Each session has its own [SessionCounters], so counting a command writes no shared memory.
// A reader adds them up in a [Totals].
//
// [SessionCounters], [SlowLog] and [SpikeLog] each have one lock, and take no other lock
// while they hold it. The other types have none, and their owner guards them.
package stats
