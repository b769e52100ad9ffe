package engine

import (
	"fmt"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// CheckDatabase implements command.Caller.
func (c *Call) CheckDatabase(db int) error {
	if db < 0 || db >= c.Engine.Settings().Databases {
		return command.Error(kv.NoSuchDatabase)
	}
	if err := c.Engine.store.CheckDatabase(db); err != nil {
		return command.Error(kv.NoSuchDatabase + ": " + err.Error())
	}
	return nil
}

// CheckLoadedDatabases returns an error if there are keys that the setting databases would put
// out of reach.
func (e *Engine) CheckLoadedDatabases() error {
	offered, sizes := e.Settings().Databases, e.store.Stats().DBs
	for db := len(sizes) - 1; db >= offered; db-- {
		if sizes[db].Keys > 0 {
			return fmt.Errorf("the data folder has keys in database %d, but the setting databases is %d: set it to %d or more",
				db, offered, db+1)
		}
	}
	return nil
}
