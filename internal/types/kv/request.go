package kv

// Access says what a request may do.
type Access uint8

const (
	// Read changes nothing.
	Read Access = iota
	// Write may change and remove keys, and is allowed at the limits.
	Write
	// Grow may add data, and is refused at a limit if nothing can be evicted.
	Grow
)

// A Request describes a transaction before it runs.
type Request struct {
	Command string // recorded in history
	Client  string // recorded in history
	DB      int    // the database that it starts in
	Access  Access
	// Keys are the keys that the transaction may use, in any database.
	Keys [][]byte
	// Others are more keys that it may use, but that need no room under Limits.Capacity.
	Others [][]byte
	// All locks the whole store, so that the transaction may use any key and walk databases.
	All bool
	// Size is roughly how many bytes it will write.
	Size int
	// Admitted is for a request passed to Tx.Begin that the transaction's own request has
	// covered. The limits are not checked again, so they cannot stop the work half way.
	Admitted bool
}
