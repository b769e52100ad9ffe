package differential

import "github.com/yoredb/yore/internal/testutil/wiretest"

// The encoding of a string depends, in Redis, on the command that made it, so
// only one that SET has just written is compared.
func init() {
	register("object", []generator{
		{name: "SET", weight: 5, args: keyAndValue, loose: objectEncodingAfter},
		{name: "OBJECT ENCODING", weight: 3, args: oneKey, loose: sameShape},
		{name: "OBJECT REFCOUNT", weight: 2, args: oneKey, loose: sameShape},
		{name: "OBJECT IDLETIME", weight: 2, args: oneKey, loose: sameShape},
		{name: "OBJECT FREQ", weight: 2, args: oneKey},
		{name: "MEMORY USAGE", weight: 4, loose: sameShape, args: func(d *random) []string {
			return append(oneKey(d), d.options(2, list("SAMPLES", d.index()))...)
		}},
		{name: "MEMORY DOCTOR", weight: 1, loose: sameShape},
		{name: "MEMORY MALLOC-STATS", weight: 1, loose: sameShape},
		{name: "MEMORY PURGE", weight: 1},
	})
}

var objectEncodingAfter = &comparison{name: "encoding-afterwards", ask: func(p peer, args []string) wiretest.Reply {
	if reply := p.do(args...); reply.Text != "OK" {
		return reply
	}
	return p.do("OBJECT", "ENCODING", args[1])
}}
