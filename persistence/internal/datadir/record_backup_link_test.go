package datadir

import (
	"errors"
	"reflect"
	"testing"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// FuzzBackupLink changes one byte of a link. What is read must be the link, or else be called damaged.
func FuzzBackupLink(f *testing.F) {
	f.Add("a", int64(1), uint(3), byte(1))
	f.Add("", int64(-1), uint(0), byte(0))
	f.Fuzz(func(t *testing.T, run string, at int64, offset uint, flip byte) {
		disk := vfs.NewMem()
		d, err := Open(disk, "data", true, nil)
		if err != nil {
			t.Fatal(err)
		}
		want := BackupLink{Backup: "b", Run: string([]rune(run)), Restored: &RestorePoint{At: at}}
		if err := d.WriteBackupLink(want); err != nil {
			t.Fatal(err)
		}
		record := disk.Files()[BackupLinkName]
		record[offset%uint(len(record))] ^= flip
		disk.SetFile(BackupLinkName, record)
		got, err := d.ReadBackupLink()
		if flip != 0 && !errors.Is(err, ErrDamagedLink) || flip == 0 && !reflect.DeepEqual(got, want) {
			t.Fatalf("%q gives %+v, %v", record, got, err)
		}
	})
}
