package format

// The storage format is one number for a whole data folder, or a whole cluster. It says what may
// be written: kinds of file, and effects in a commit. It only rises. Whatever writes something that
// format 1 lacks must first check that the format in use is at least the one that added it.
//
// Each kind of file also has a version in its header, which changes only when that kind does.
const (
	// V1 is the format of the first release.
	V1 = 1
	// V2 adds compressed files, smaller indexes, renames by reference, a replica's position, deadlines on
	// hash fields and more databases. docs/storage-format.md has the whole list.
	V2 = 2
	// Latest is the highest storage format that this version reads and writes.
	Latest = V2
)
