package commit

import "encoding/binary"

// ForgetValue returns the Value of a Forget: the key's KeyID, which remains after its
// name has been erased.
func ForgetValue(db int, key []byte) []byte {
	return binary.LittleEndian.AppendUint64(nil, KeyID(KeyHash(key), db))
}

// RemovedVersion returns what a Forget or Forgotten leaves of its key.
func (e *Effect) RemovedVersion() RemovedVersion {
	return RemovedVersion{binary.LittleEndian.Uint64(e.Value), e.Version}
}

// Portable reports whether a chunk can be applied by any store that has all earlier ones.
// An erased effect cannot, as it no longer names its key. Nor can a slot import, which
// needs its files.
func Portable(chunk []byte) bool {
	var r Reader
	var e Effect
	for r.Reset(chunk); len(r.rest) > 0; {
		var ok bool
		if r.rest, ok = e.Decode(r.rest); !ok || e.Op == blank || e.Op == Forgotten || e.Op == ImportSlots {
			return false
		}
	}
	return true
}

// Erase overwrites, in place, the keys and values of the effects that pick
// chooses, and reports whether there were any. Nothing moves, so every offset
// into the log stays good. A Forget becomes Forgotten; readers skip the others.
// pick is also asked about the source of a Rename and about a key that is not followed, as if
// that key had been deleted.
func Erase(chunk []byte, pick func(*Effect) bool) (erased bool, err error) {
	var r Reader
	var e Effect
	for r.Reset(chunk); r.Next(&e); {
		marked := e.MarksKey() && pick(&Effect{Op: Delete, DB: e.DB, Key: e.Key})
		if !marked && (!e.Op.Keyed() || !pick(&e)) {
			if db, key, named := e.Source(); named && pick(&Effect{Op: Delete, DB: uint16(db), Key: key}) {
				clear(e.Value)
				e.Value[0], erased = erasedSource, true
			}
			continue
		}
		clear(e.Key)
		erased = true
		r.current[0] = byte(Forgotten)
		if e.Op != Forget {
			r.current[0] = byte(blank)
			clear(e.Value)
		}
	}
	return erased, r.Err()
}
