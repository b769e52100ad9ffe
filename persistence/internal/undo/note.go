package undo

import "github.com/yoredb/yore/internal/value"

// A note is what an undo logs with each key that it changes. Its layout is part of the file format.
//
//	| flags | from | to − from | item(client) | item(command) | a list's script: see list_plan.go
//	  1 byte  uint   uint        each only if its flag is set
type note struct {
	Selection
	flags  byte
	script []byte
}

const (
	hasClient = 1 << iota
	hasCommand
	skipped // it left an element with a conflict alone
	forced  // it wrote over an element with a conflict
	counted // it took back nothing but increments
)

func (n *note) encode() []byte {
	b := append(make([]byte, 0, 20+len(n.Client)+len(n.Command)+len(n.script)), n.flags)
	b = value.AppendUint(value.AppendUint(b, uint64(n.From)), uint64(n.To-n.From))
	if n.Client != nil {
		b[0] |= hasClient
		b = value.AppendItem(b, n.Client)
	}
	if n.Command != nil {
		b[0] |= hasCommand
		b = value.AppendItem(b, n.Command)
	}
	return append(b, n.script...)
}

func decodeNote(b []byte) (*note, error) {
	r := value.Reader{Rest: clone(b)}
	n := &note{flags: r.Byte()}
	n.From = int64(r.Uint())
	n.To = n.From + int64(r.Uint())
	if n.flags&hasClient != 0 {
		n.Client = r.Item()
	}
	if n.flags&hasCommand != 0 {
		n.Command = r.Item()
	}
	n.script = r.Rest
	return n, r.Err()
}
