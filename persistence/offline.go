package persistence

import (
	"context"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/check"
)

// exportMemory is how much of the data ReadFolder holds at once.
const exportMemory = 256 << 20

// Check reads every byte of a data folder that is not in use, and changes none. Damage is in the
// report; the error is for a folder that cannot be read at all.
func Check(m machine.Machine, dir string) (storage.Report, error) { return check.Check(m, dir) }

// Repair makes a damaged data folder open again, and then checks it. It deletes nothing: what it
// takes out goes to the folder set-aside. No version is ever handed out again.
//
//   - Damage after the newest sound snapshot ends the log there, so the data is as it was at that time.
//   - Damage before that snapshot costs only the history up to the next sound snapshot.
//   - If the newest snapshot is damaged, and no earlier snapshot and log can rebuild it, its
//     undamaged lines are kept.
func Repair(m machine.Machine, dir string) (storage.Report, error) { return check.Repair(m, dir) }

// ReadFolder passes to visit every key that a data folder had at time t, in no order. The rules for
// t are GetAt's; exclude is as in storage.Options. The folder must not be in use, and is not changed.
// An entry's bytes are valid only during the call.
//
// Data over 256 MB is read in several passes, up to 64.
func ReadFolder(ctx context.Context, m machine.Machine, dir string, t int64, exclude []string, visit func(*kv.Entry) error) error {
	return check.ReadFolder(ctx, m, dir, t, exclude, exportMemory, visit)
}
