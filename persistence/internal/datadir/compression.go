package datadir

import (
	"io"
	"slices"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/compressed"
)

// A file is compressed in steps that a crash may interrupt anywhere:
//
//  1. The copy is written under a temporary name, which the next start removes.
//  2. It is synced and given its name. From here on an Inventory prefers it to the plain file.
//  3. Catalog.Swap hands it to new readers.
//  4. Once the last reader of the plain file has left, the folder is synced and that file removed.

// compressionStep is how much one Step compresses. It takes well under a millisecond.
const compressionStep = 32 << 10

// A Compression is the unfinished compressed copy of a file. It may be put off between any two
// calls. Step and Finish need the caller to hold a FileSet that lists Source.
type Compression struct {
	Source *File

	out    streamFile
	writer *compressed.Writer
	done   int64 // how much of Source the writer has had
	buf    []byte
}

// NewCompression prepares to compress a plain file that will not grow. It touches no file.
func NewCompression(source *File) *Compression { return &Compression{Source: source} }

func (f *File) newCompressedWriter(out io.Writer) *compressed.Writer {
	if f.IsSnapshot {
		return compressed.NewWriter(out)
	}
	return compressed.NewSegmentWriter(out, f.SegmentHeader)
}

func (c *Compression) partialName() string { return c.Source.compressedName() + partialSuffix }

// Step compresses the next piece, and reports whether more is left. After an error, call Abandon.
func (c *Compression) Step() (more bool, err error) {
	if c.writer == nil {
		if err := c.begin(); err != nil {
			return false, c.failure(err)
		}
	}
	data, err := c.Source.contents()
	if err != nil {
		return false, err
	}
	piece := c.buf[:min(compressionStep, c.Source.Size()-c.done)]
	if err = format.ReadFull(data, piece, c.done); err == nil {
		_, err = c.writer.Write(piece)
	}
	c.done += int64(len(piece))
	return c.done < c.Source.Size(), c.failure(err)
}

func (c *Compression) begin() error {
	// The copy takes over the index, which is cheaper to build while the file is plain.
	if err := c.Source.refreshIndex(); err != nil {
		return err
	}
	c.writer, c.buf = c.Source.newCompressedWriter(&c.out), make([]byte, compressionStep)
	return c.out.create(c.Source.dir, c.partialName())
}

// failure names the source in an error, which may be nil. A damaged source stops being Compressible.
func (c *Compression) failure(err error) error {
	if err = c.Source.Locate(err); IsDamage(err) {
		c.Source.damaged.Store(true)
	}
	return err
}

// Finish returns the compressed file, for Catalog.Swap. After an error, call Abandon.
func (c *Compression) Finish() (*File, error) {
	f := c.Source
	size, err := c.writer.Finish()
	if err == nil {
		err = c.out.Finish()
	}
	if err == nil {
		err = f.dir.fs.Rename(c.partialName(), f.compressedName())
	}
	if err != nil {
		return nil, c.failure(err)
	}
	fresh := f.copyNamed(f.compressedName(), size)
	fresh.indexSize.Store(f.indexSize.Load())
	return fresh, nil
}

// Abandon durably removes the unfinished copy. It may be called again if it fails.
func (c *Compression) Abandon() error {
	c.out.Abandon()
	return c.Source.dir.removeDurably(c.partialName())
}

// Expand durably turns a compressed file back into a plain one, so that it can be written to or cut.
// It changes the File, which therefore must not be shared. A plain file stays as it is.
func (f *File) Expand() error {
	if !f.IsCompressed {
		return nil
	}
	data, err := f.contents()
	if err != nil {
		return err
	}
	d := f.dir
	err = d.replace(f.plainName(), func(out vfs.File) error {
		if _, err := io.CopyBuffer(d.newReserveWriter(out), io.NewSectionReader(data, 0, f.Size()), make([]byte, 1<<20)); err != nil {
			return err
		}
		return out.Sync()
	})
	if err == nil {
		err = d.Sync()
	}
	if err != nil {
		return err
	}
	f.Close()
	name := f.Name
	f.Name, f.IsCompressed = f.plainName(), false
	return d.removeDurably(name)
}

// ExpandNewest expands the newest snapshot, which people read, and the last compressed segment
// after it, which new commits may go into. They are compressed only if later files have been lost.
func (inv *Inventory) ExpandNewest(set *FileSet) error {
	files := []*File{set.Newest()}
	for _, f := range From(set.Segments, set.Newest().Time) {
		if f.IsCompressed {
			files = append(files[:1], f)
		}
	}
	for _, f := range files {
		if !f.hasIntactBlocks() {
			continue // it is plain, or damaged and left for a repair to find as it is
		}
		if err := f.Expand(); err != nil {
			return err
		}
		inv.leftovers = slices.DeleteFunc(inv.leftovers, func(name string) bool { return name == f.Name })
	}
	return nil
}
