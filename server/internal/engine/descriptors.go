package engine

import (
	"sync"

	"github.com/yoredb/yore/internal/sys/process"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// fixedDescriptors covers the runtime's, the listeners, the files that are being written, and a few
// clients that are being turned away.
const fixedDescriptors = 40

// ClientsThatFit returns the largest maxclients under the process's limit on open files. It leaves
// the history its descriptors for reading, and as many again for Raft's log and for other nodes.
func ClientsThatFit() int64 { return clientsThatFit() }

var clientsThatFit = sync.OnceValue(func() int64 {
	return int64(max(process.FileLimit()-fixedDescriptors-2*vfs.MaxReadDescriptors(), 1))
})
