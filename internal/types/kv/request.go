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
	DB      int
	Access  Access
	// Keys are the only keys that it may name, in any database.
	Keys [][]byte
	// Others are further such keys, which need no room under Limits.Capacity.
	Others [][]byte
	// All lets it name any key and walk whole databases, by excluding every
	// other transaction.
	All bool
	// Size is roughly how many bytes it will write.
	Size int
	// Admitted, in a request to Begin, says that the transaction's own request
	// covered it. The limits are not asked again, so they cannot stop it half way.
	Admitted bool
}
