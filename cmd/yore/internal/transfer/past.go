package transfer

import (
	"context"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
)

const keysOnly = "reading the keys as they were at %s; function libraries are left out"

// Past returns a Source of the server's keys as they were at a time, and that time.
// It is fixed here, by the server's clock, and is never in the future: every read of
// the transfer must get the same answer.
func (s *Server) Past(ctx context.Context, when string) (Source, time.Time, error) {
	l, err := s.layout(ctx)
	if err != nil {
		return nil, time.Time{}, err
	}
	yore, err := s.yore(l, 0)
	if err != nil {
		return nil, time.Time{}, err
	}
	times, err := s.Resolve(ctx, yore, when)
	if err != nil {
		return nil, time.Time{}, err
	}
	t := times[0].UnixNano()
	// INFO knows only which databases have keys now.
	first, end := s.options.DB, s.options.DB+1
	if !s.oneDB && len(l.shards) == 1 {
		first = 0
		if end, err = l.shards[0].countDatabases(ctx); err != nil {
			return nil, time.Time{}, err
		}
	}
	return func(ctx context.Context, sink Sink, report *Report) error {
		at := timespec.Format(t)
		report.Note(keysOnly, at)
		return l.eachShard(ctx, func(from shard) error {
			for db := first; db < end; db++ {
				w := dbScan{server: from.Server, layout: l, db: db, sink: sink, report: report, asOf: at}
				if err := w.run(ctx); err != nil {
					return err
				}
			}
			return nil
		})
	}, times[0], nil
}

// FolderPast is Server.Past for a data folder that no server has open, by this
// machine's clock. Keys that match a pattern of exclude are left out.
func FolderPast(dir, when string, exclude []string) (Source, time.Time, error) {
	t, err := timespec.Parse([]byte(when), time.Now().UnixNano())
	if err == nil && t == timespec.Horizon {
		var folder storage.Report
		if folder, err = persistence.Check(*machine.Real(), dir); !folder.Horizon.IsZero() {
			t = folder.Horizon.UnixNano()
		}
	}
	return func(ctx context.Context, sink Sink, report *Report) error {
		report.Note(keysOnly, timespec.Format(t))
		return persistence.ReadFolder(ctx, *machine.Real(), dir, t, exclude, func(e *kv.Entry) error {
			e.Meta = kv.Meta{Kind: e.Kind, Deadline: e.Deadline} // all that a server gives
			return sink.Entry(e)
		})
	}, time.Unix(0, t), err
}
