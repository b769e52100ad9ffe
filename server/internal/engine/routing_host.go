package engine

import (
	"encoding/binary"
	"fmt"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/server/internal/cluster"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// Host returns the engine as its node needs it.
func (e *Engine) Host() cluster.Host { return host{e} }

type host struct{ *Engine }

func (h host) Keys() int64 { return h.store.Len() }
func (h host) Save() error { return h.DB.Save() }

func (h host) AllowedFormat() int { return h.Settings().StorageFormat }

func (h host) UsesOtherDatabases() bool {
	stats := h.store.Stats()
	return stats.Keys > stats.DBs[0].Keys
}

// forward sends a client's message to the other nodes, as:
//
//	kind  len(channel)  channel  payload
//	1     4
func (e *Engine) forward(m *pubsub.Message) {
	b := binary.LittleEndian.AppendUint32([]byte{byte(m.Kind)}, uint32(len(m.Channel)))
	e.Node.Publish(append(append(b, m.Channel...), m.Payload...))
}

func (h host) OnPublish(b []byte) {
	if len(b) < 5 || uint64(binary.LittleEndian.Uint32(b[1:])) > uint64(len(b)-5) {
		return
	}
	kind, end := pubsub.Kind(b[0]), 5+int(binary.LittleEndian.Uint32(b[1:]))
	if (kind == pubsub.Channel || kind == pubsub.Shard) && h.Broker.CountRecipients(kind, b[5:end]) > 0 {
		h.Broker.Post(pubsub.Message{Kind: kind, Channel: b[5:end], Payload: b[end:]})
		h.Broker.Deliver()
	}
}

// AnnounceLeader tells Sentinel's clients that another node leads.
func (e *Engine) AnnounceLeader(from, to topology.Node) {
	text := fmt.Appendf(nil, "%s %s %d %s %d", SentinelName, from.Host, from.ClientPort(false), to.Host, to.ClientPort(false))
	e.Broker.Post(pubsub.Message{Channel: []byte("+switch-master"), Payload: text})
	e.Broker.Deliver()
}
