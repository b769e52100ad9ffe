package remote

import (
	"bytes"
	"io"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	blockSize = 32 << 10
	// wholeBlocks is the size up to which a file or an index is fetched whole, since a request
	// costs more than those bytes do.
	wholeBlocks = 8
	// maxFetchBlocks bounds one fetch, with its read-ahead.
	maxFetchBlocks = 128
)

// A Fetcher reads the files of a backup through a cache.
type Fetcher struct {
	cache *cache
	read  ReadFunc
}

// A ReadFunc fills p from an offset in a file.
type ReadFunc func(parts manifest.Parts, p []byte, offset int64) error

// NewFetcher returns a Fetcher with a cache of its own, for a job that would flush the one that reads share.
func NewFetcher(read ReadFunc, cacheBytes int64) Fetcher {
	return Fetcher{newCache(cacheBytes), read}
}

// Describe returns an entry as datadir reads it.
func (f Fetcher) Describe(e manifest.Entry) datadir.RemoteFile {
	file := datadir.RemoteFile{
		Name: e.Name, Size: e.Size, StoredSize: e.StoredSize(),
		SegmentHeader: e.SegmentHeader, SnapshotHeader: e.SnapshotHeader,
		Source: &source{blockReader{Fetcher: f, file: e.File, kind: dataBlock}, blockReader{Fetcher: f, file: e.File, kind: indexBlock}},
	}
	if !e.IsSnapshot && e.Last > e.Cut {
		file.Until = e.Cut
	}
	return file
}

// A source is a datadir.RemoteSource.
type source struct {
	data, index blockReader
}

func (s *source) Data() io.ReaderAt { return &s.data }

func (s *source) Index() (io.ReaderAt, int64) {
	if built := s.index.cache.get(blockID{file: s.index.file, kind: builtIndex}); built != nil {
		return bytes.NewReader(built), int64(len(built))
	}
	return &s.index, s.index.parts().Size()
}

func (s *source) KeepIndex(built []byte) {
	s.index.cache.put(blockID{file: s.index.file, kind: builtIndex}, built)
}

// A blockReader reads a file or its index through the cache. One goroutine at a time may use it.
type blockReader struct {
	Fetcher
	file *manifest.File
	kind blockKind

	// These find a scan: each fetch that starts where the last one ended is twice as long.
	fetchedTo, fetched int64 // in blocks
}

func (r *blockReader) parts() manifest.Parts {
	if r.kind == indexBlock {
		return r.file.Index
	}
	return r.file.Parts
}

// ReadAt implements io.ReaderAt.
func (r *blockReader) ReadAt(p []byte, offset int64) (n int, err error) {
	size := r.parts().Size()
	end := min(offset+int64(len(p)), size)
	for at := offset; 0 <= at && at < end; at = offset + int64(n) {
		number := at / blockSize
		data := r.cache.get(blockID{r.file, r.kind, number})
		if data == nil {
			if data, err = r.fetch(number, (end-1)/blockSize+1, size); err != nil {
				return n, err
			}
		}
		n += copy(p[n:], data[at%blockSize:])
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// fetch caches the blocks from first up to about end, and returns the bytes from the first on.
func (r *blockReader) fetch(first, end, size int64) ([]byte, error) {
	cache, blocks := r.cache, (size+blockSize-1)/blockSize
	if first == r.fetchedTo {
		end = max(end, first+2*r.fetched)
	}
	from, to := first, min(end, blocks, first+maxFetchBlocks, first+cache.capacity/4/blockSize)
	if blocks <= wholeBlocks {
		from, to = 0, blocks
	}
	data := make([]byte, min(to*blockSize, size)-from*blockSize)
	if err := r.read(r.parts(), data, from*blockSize); err != nil {
		return nil, err
	}
	r.fetchedTo, r.fetched = to, to-from
	for number := from; number < to; number++ {
		rest := data[(number-from)*blockSize:]
		cache.put(blockID{r.file, r.kind, number}, bytes.Clone(rest[:min(blockSize, len(rest))]))
	}
	return data[(first-from)*blockSize:], nil
}
