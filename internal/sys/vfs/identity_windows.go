package vfs

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

// identify gives the time of the last write as Changed, which some ways of copying set back.
func identify(path string) (Identity, error) {
	f, err := os.Open(path)
	if err != nil {
		return Identity{}, err
	}
	var info windows.ByHandleFileInformation
	err = windows.GetFileInformationByHandle(windows.Handle(f.Fd()), &info)
	return Identity{
		Number:  uint64(info.FileIndexHigh)<<32 | uint64(info.FileIndexLow),
		Born:    info.CreationTime.Nanoseconds(),
		Changed: info.LastWriteTime.Nanoseconds(),
	}, errors.Join(err, f.Close())
}
