package commit

// This file has the two ways in which the log avoids holding a large value in one effect.
//
// A large whole value is a Put of its first piece, and then pieces that build the rest on it.
// A piece is a Patch that is marked in its Created, which a Patch has no other use for. A reader
// that ignores the mark builds the same value, so pieces are valid in every storage format.
//
// A large value that changes its name is a Rename, which only names the key that had the value.

// The marks of pieces.
const (
	MiddlePiece = 1
	LastPiece   = 2
)

// IsPiece reports whether the effect continues the whole value of the effect before it.
func (e *Effect) IsPiece() bool { return (e.Op == Patch || e.Op == RenamedValue) && e.Created != 0 }

// Unfinished reports whether the effect is a piece that more pieces follow.
func (e *Effect) Unfinished() bool { return e.IsPiece() && e.Created != LastPiece }

// erasedSource stands for the database of a Rename's source, once that key has been erased.
const erasedSource = allDBs

// AppendSource appends the Value of a Rename: the source's database, and its name.
func AppendSource(b []byte, db int, key []byte) []byte {
	return append(AppendDB(b, uint16(db)), key...)
}

// Source returns the key whose value a Rename takes. named is false if the effect is no Rename,
// or if that key has been erased.
func (e *Effect) Source() (db int, key []byte, named bool) {
	if e.Op != Rename || e.Value[0] == erasedSource {
		return 0, nil, false
	}
	number, size := DecodeDB(e.Value)
	return int(number), e.Value[size:], true
}

// WithoutSource returns a Rename as it is once its source has been erased.
func (e *Effect) WithoutSource() Effect {
	erased := *e
	erased.Value = []byte{erasedSource}
	return erased
}

// AsPut returns the Put that does what a Rename did, given the whole value.
func (e *Effect) AsPut(whole []byte) Effect {
	put := *e
	put.Op, put.Value = Put, whole
	return put
}

// Completes reports whether the effect holds some of the value that a Rename took.
func (e *Effect) Completes(rename *Effect) bool {
	return e.Op == RenamedValue && e.Version == rename.Version && e.DB == rename.DB && string(e.Key) == string(rename.Key)
}

// InPlaceOf returns the Put or piece that a RenamedValue stands for in the commit of its Rename.
func (e *Effect) InPlaceOf(rename *Effect) Effect {
	stands := rename.AsPut(e.Value)
	if e.IsPiece() {
		stands.Op, stands.Created = Patch, e.Created
	}
	return stands
}
