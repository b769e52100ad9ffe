package putback

import (
	"context"
	"fmt"
	"strconv"

	"github.com/yoredb/yore/cmd/yore/internal/transfer"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
)

// Redis's defaults, for a server that does not tell its settings.
const (
	defaultBulkLimit  = 512 << 20
	defaultQueryLimit = 1 << 30
)

// A dialect is what a server takes.
type dialect struct {
	redis6  bool // it has no PEXPIRETIME, and takes only the payloads of Redis 6
	cluster bool // the keys of a transaction must share a slot
	// The most bytes in one argument, and in all those of a transaction.
	maxArgument, maxTransaction int
}

func dialectOf(ctx context.Context, s *transfer.Server) dialect {
	limit := func(name string, fallback int) int {
		if n, err := strconv.Atoi(s.Client(0).ConfigGet(ctx, name).Val()[name]); err == nil && n > 0 {
			return n
		}
		return fallback
	}
	// A server drops a client whose request passes this limit, by a count that includes its overhead.
	query := limit("client-query-buffer-limit", defaultQueryLimit) / 2
	return dialect{
		redis6:      transfer.IsUnknownCommand(s.Client(0).Do(ctx, "PEXPIRETIME", "").Err()),
		cluster:     inCluster(ctx, s),
		maxArgument: min(limit("proto-max-bulk-len", defaultBulkLimit), query), maxTransaction: query,
	}
}

// A script is the commands that give one key a state. The first replaces whatever the key held.
type script struct {
	commands      [][]any
	size, longest int // of the arguments
}

// add keeps copies of args.
func (s *script) add(name string, args ...[]byte) {
	command := append(make([]any, 0, 1+len(args)), name)
	for _, arg := range args {
		command = append(command, string(arg))
		s.size, s.longest = s.size+len(arg), max(s.longest, len(arg))
	}
	s.commands = append(s.commands, command)
}

// scriptFor returns the script for an entry, or for the deletion of a key that does not exist.
func (d dialect) scriptFor(e *kv.Entry) (s script, err error) {
	deadline := strconv.AppendInt(nil, e.Deadline, 10)
	if !e.Exists() {
		s.add("UNLINK", e.Key)
	} else if payload := d.payload(e); payload != nil {
		s.add("RESTORE", e.Key, deadline, payload, []byte("REPLACE"), []byte("ABSTTL"))
	} else {
		if e.Kind == kv.String {
			s.add("SET", e.Key, e.Value)
		} else {
			s.add("UNLINK", e.Key)
			kinds.Type(e.Kind).Build(e.Key, e.Value, s.add)
		}
		if e.Deadline != 0 {
			s.add("PEXPIREAT", e.Key, deadline)
		}
	}
	if s.longest > d.maxArgument {
		err = fmt.Errorf("it has a string of %d bytes, and the server's proto-max-bulk-len and client-query-buffer-limit allow %d", s.longest, d.maxArgument)
	}
	return s, err
}

// payload returns nil for a value that must be built by commands: one that is too large, or a hash
// whose fields expire, for which Redis and Valkey have different payloads and the same commands.
func (d dialect) payload(e *kv.Entry) (payload []byte) {
	switch {
	case e.Kind == kv.Hash && hash.SpanOf(e.Value, nil).Timed():
	case d.redis6:
		payload = rdb.DumpForRedis6(e)
	default:
		payload = rdb.DumpEntry(e)
	}
	if len(payload) > d.maxArgument {
		return nil
	}
	return payload
}
