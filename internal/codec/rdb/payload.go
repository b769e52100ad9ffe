package rdb

import (
	"encoding/binary"
	"errors"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value"
)

var (
	// ErrFooter reports a payload that is too short, fails its checksum or has a
	// version that is too new.
	ErrFooter = errors.New("the payload's version or checksum is wrong")
	// ErrNotLibrary reports a payload that holds something other than libraries.
	ErrNotLibrary = errors.New("the payload holds something other than function libraries")
	// ErrDraftLibrary reports a library from a release candidate of Redis 7.0.
	ErrDraftLibrary = errors.New("the payload holds a library from a release candidate of Redis 7.0")
)

const footerSize = 2 + 8

// seal appends a payload's footer.
func seal(b []byte) []byte { return sealAs(b, writtenVersion) }

func sealAs(b []byte, version uint16) []byte {
	b = binary.LittleEndian.AppendUint16(b, version)
	return binary.LittleEndian.AppendUint64(b, checksum(0, b))
}

// unseal checks a payload's footer and returns a decoder of what precedes it.
func unseal(payload []byte) (*decoder, error) {
	end := len(payload) - footerSize
	if end < 0 || binary.LittleEndian.Uint64(payload[end+2:]) != checksum(0, payload[:end+2]) {
		return nil, ErrFooter
	}
	version := binary.LittleEndian.Uint16(payload[end:])
	if version > newestVersion && version != valkeyVersion {
		return nil, ErrFooter
	}
	return &decoder{input: input{buf: payload[:end]}, valkey: version == valkeyVersion}, nil
}

// Dump returns DUMP's payload for a value. A string is in c.Packed.
func Dump(kind kv.Kind, c *value.Cell) []byte {
	typ, version := typeOf(kind, c)
	return sealAs(appendValue([]byte{typ}, typ, c), version)
}

// DumpEntry is Dump for an entry's value.
func DumpEntry(e *kv.Entry) []byte { return Dump(e.Kind, cellOf(e)) }

// Restore returns the kind and the whole encoding of the value in a payload of DUMP.
// Its error is ErrFooter or a *Fault. Like Redis, it ignores what follows the value.
// It leaves out what modules have attached to the key.
func Restore(payload []byte) (kv.Kind, []byte, error) {
	d, err := unseal(payload)
	if err != nil {
		return kv.None, nil, err
	}
	typ := d.byte()
	if typ == opKeyMetadata && !d.valkey {
		d.skipKeyMetadata()
		typ = d.byte()
	}
	kind, whole := d.value(typ)
	if kind != kv.String && len(whole) == 0 {
		d.fail("the %s is empty", kind)
	}
	return kind, whole, d.err
}

// DumpLibraries returns FUNCTION DUMP's payload for the sources of some libraries.
func DumpLibraries(sources []string) []byte {
	var b []byte
	for _, source := range sources {
		b = appendString(append(b, opLibrary), source)
	}
	return seal(b)
}

// ReadLibraries returns the sources in a payload of FUNCTION DUMP. Its error is
// ErrFooter, ErrNotLibrary, ErrDraftLibrary or a *Fault.
func ReadLibraries(payload []byte) ([]string, error) {
	in, err := unseal(payload)
	if err != nil {
		return nil, err
	}
	var sources []string
	for in.has(1) {
		switch in.byte() {
		case opLibrary:
			sources = append(sources, string(in.appendString(nil)))
		case opDraftLibrary:
			return nil, ErrDraftLibrary
		default:
			return nil, ErrNotLibrary
		}
	}
	if !in.ok() {
		return nil, in.err
	}
	return sources, nil
}
