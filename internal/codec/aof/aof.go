// Package aof reads Redis's append-only files, in their three layouts: one file of commands,
// one file of commands after an RDB preamble, and, from Redis 7.0, a manifest that lists a base
// file and incremental files.
//
//	file       = [rdb] (command | annotation)…
//	command    = "*" count CRLF ("$" length CRLF bytes CRLF)…
//	annotation = "#" text LF
//
// No input is trusted: memory is taken only for bytes that have arrived.
package aof

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
)

const bufferSize = 256 << 10

// A Visitor takes what the files hold. An error from it ends the reading.
type Visitor interface {
	rdb.Visitor
	// Command takes a command, whose bytes are valid only during the call. Commands after
	// MULTI must take effect only at EXEC, which a file that is cut short may lack.
	Command(argv [][]byte) error
	// EndFile says that a file is over. The next starts in database 0, outside MULTI.
	EndFile()
}

// An Error says where in which file the reading ended, and why.
type Error struct {
	File   string
	Offset int64
	Err    error
}

func (e *Error) Error() string {
	if _, hasOffset := errors.AsType[*rdb.Fault](e.Err); hasOffset {
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	}
	return fmt.Sprintf("%s: at offset %d, %v", e.File, e.Offset, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// ErrCutShort says that the data ends inside its last command or transaction, as it does after
// a crash. The visitor has had all that is whole, and the Error's offset is where that ends.
var ErrCutShort = errors.New("the last command or transaction is cut short")

var errCutEarly = errors.New("a command or transaction is cut short, and another file follows")

// A Source passes the contents of some files to a visitor.
type Source func(Visitor) error

// Files returns a Source of files that follow each other. The idle times of
// their keys are counted back from now.
func Files(paths []string, now time.Time) Source {
	return func(v Visitor) error {
		for i, path := range paths {
			f, err := os.Open(path)
			if err != nil {
				return err
			}
			err = Stream(path, f, now)(v)
			_ = f.Close() // it was only read
			if cut, ok := errors.AsType[*Error](err); ok && errors.Is(err, ErrCutShort) && i < len(paths)-1 {
				cut.Err = errCutEarly
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// RDBFile returns a Source of an RDB file, which Redis loads if it has no append-only files.
func RDBFile(path string, now time.Time) Source {
	return func(v Visitor) error {
		defer v.EndFile()
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		if offset, err := rdb.ReadWhole(bufio.NewReaderSize(f, bufferSize), now, v); err != nil {
			return &Error{path, offset, err}
		}
		return nil
	}
}

// Stream is Files for one file that is already open. The Source works once.
func Stream(name string, file io.Reader, now time.Time) Source {
	return func(v Visitor) error {
		defer v.EndFile()
		in, offset := bufio.NewReaderSize(file, bufferSize), int64(0)
		head, err := in.Peek(rdb.HeaderSize)
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return &Error{name, 0, err}
		case rdb.HasMagic(head):
			if offset, err = rdb.Read(in, now, v); err != nil {
				return &Error{name, offset, err}
			}
		}
		if offset, err := readCommands(in, offset, v); err != nil {
			return &Error{name, offset, err}
		}
		return nil
	}
}
