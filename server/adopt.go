package server

import (
	"context"

	"github.com/yoredb/yore/server/adopt"
)

// adoptRedisFiles fills a new data folder from the files that a Redis has left.
func (s *Server) adoptRedisFiles(ctx context.Context) error {
	v := s.engine.Settings()
	return adopt.Folder{Path: v.Dir, Settings: v, Clock: s.machine.Clock, Log: s.log}.Adopt(ctx, s.db)
}
