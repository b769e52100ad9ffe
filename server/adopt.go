package server

import (
	"context"

	"github.com/yoredb/yore/internal/codec/aof"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/server/internal/adopt"
)

// adoptRedisFiles fills a new data folder from the files that a Redis has left.
func (s *Server) adoptRedisFiles(ctx context.Context) error {
	v := s.engine.Settings()
	return adopt.Folder{Path: v.Dir, Settings: v, Clock: s.machine.Clock, Log: s.log}.Adopt(ctx, s.db)
}

// ReplayAppendOnly serves "yore import", and is not part of the Go API: other modules cannot name
// its arguments' types. It passes to v the keys and libraries that Redis's append-only files amount to.
func ReplayAppendOnly(ctx context.Context, files aof.Source, v rdb.Visitor) error {
	return adopt.Replay(ctx, files, v)
}
