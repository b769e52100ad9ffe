package aof

import (
	"bytes"
	"errors"
	"io"

	"github.com/yoredb/yore/internal/codec/resp"
)

// readCommands passes to v every command in the rest of a file, which starts at offset. With an error
// it returns where the command at fault starts, or the transaction that is cut short.
func readCommands(in io.Reader, offset int64, v Visitor) (int64, error) {
	const outside = -1
	multi := int64(outside) // where the open transaction starts
	for r := resp.NewCommandReader(in, offset, '#'); ; {
		b, err := r.Next()
		if err == nil && len(b.Commands) == 0 {
			err = r.Fill()
		}
		switch atEnd := errors.Is(err, io.EOF); {
		case atEnd && multi != outside:
			return multi, ErrCutShort
		case atEnd && r.Unfinished():
			return r.Offset(), ErrCutShort
		case atEnd:
			return r.Offset(), nil
		case err != nil:
			return r.Offset(), err
		}
		for i, argv := range b.Commands {
			switch {
			case bytes.EqualFold(argv[0], []byte("multi")) && multi == outside:
				multi = b.Spans[i].Start
			case bytes.EqualFold(argv[0], []byte("exec")):
				multi = outside
			}
			if err := v.Command(argv); err != nil {
				return b.Spans[i].Start, err
			}
		}
	}
}
