package command

import (
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/version"
)

// A Handler runs a command whose arity has been checked. It writes one reply to
// c.Out or returns an error. There is no rollback, so it checks its arguments
// before it changes anything. args are valid only until it returns.
type Handler func(c *Call, args [][]byte) error

// A Family is a group of related commands, and one section of docs/commands.md.
type Family struct {
	Title    string   // its heading in the reference
	Group    string   // its group in COMMAND DOCS
	ACL      Category // what all of its commands are in
	Commands []Command
}

// A Command is one entry of the table. For a command that Redis has, Arity, Flags, ACL, Keys,
// Tips and Since have the same values as there.
type Command struct {
	Name    string
	Syntax  string // of the arguments; see parseSyntax
	Summary string
	Since   string // the Redis release that introduced it; empty for Yore's own

	Arity int  // counts the name, and a subcommand's; -n means at least n
	Bare  bool // it may also come with no arguments, whatever Arity says
	Flags Flags
	ACL   Category // beyond the family's and those that follow from flags
	Tips  string   // hints for cluster clients, separated by spaces

	Keys []KeySpec
	// Locate finds the keys where the specs alone cannot. See LocateKeys.
	Locate func(dst []KeyRef, argv [][]byte) ([]KeyRef, bool)
	Scope  Scope
	// Element, if set, is the index in argv of a field or member that the handler
	// looks up. The engine prefetches it.
	Element int
	// OwnKeysSuffice, if set, reports whether these arguments need only the scope
	// OwnKeys, although Scope is WholeStore.
	OwnKeysSuffice func(args [][]byte) bool
	// Secret, if set, reports whether args[i] may be a password, which MONITOR and
	// SLOWLOG then hide. args fit the arity, but may be wrong in any other way.
	Secret func(args [][]byte, i int) bool

	Event    Event // the keyspace notification of its writes
	NoEvents bool  // it sends none, for writes or for misses

	Run         Handler
	Subcommands []Command // HELP is added to them, unless they have it
	AliasOf     string    // all else is taken from this earlier command

	// The table fills in the rest.
	ID         int    // in the catalog of ACL rules
	FullName   string // "config|get"
	RecordedAs string // in history
	Family     *Family
	Parent     *Command
	Access     kv.Access
	Arguments  []Argument
	// ConstantTime says that only large arguments or a large reply make it slow.
	ConstantTime bool
	// The keys at fixed places: LastKey counts from the end if negative.
	FirstKey, LastKey, KeyStep int
}

// A Scope is how much of the store a handler needs.
type Scope uint8

const (
	// OwnKeys runs in a transaction on the command's keys. For a command
	// without keys it is NoTx.
	OwnKeys Scope = iota
	// WholeStore runs in a transaction that excludes every other.
	WholeStore
	// NoTx needs no transaction, though it may find itself inside one.
	NoTx
	// ReadsStats reads the store's statistics. Alone it needs no transaction, but one
	// that it runs inside must hold the whole store.
	ReadsStats
)

// Flags is a set of Redis's command flags.
type Flags uint32

// The flags, in the order of FlagNames. The table sets MovableKeys itself.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	PubSub
	NoScript
	Blocking
	Loading
	Stale
	SkipMonitor
	SkipSlowlog
	Fast
	NoAuth
	NoMandatoryKeys
	NoAsyncLoading
	NoMulti
	MovableKeys
	AllowBusy

	// AnyTime marks a command that needs no data, or no fresh data.
	AnyTime = Loading | Stale

	// Subscribing marks the commands that change a client's subscriptions.
	Subscribing = PubSub | NoScript | AnyTime
)

// FlagNames are the flags as COMMAND INFO spells them, lowest bit first.
var FlagNames = strings.Fields(`write readonly denyoom admin pubsub noscript blocking loading stale
	skip_monitor skip_slowlog fast no_auth no_mandatory_keys no_async_loading no_multi movablekeys allow_busy`)

// A Category is one of Redis's ACL categories.
type Category uint32

// The categories, in the order of CategoryNames.
const (
	ACLKeyspace Category = 1 << iota
	ACLRead
	ACLWrite
	ACLSet
	ACLSortedSet
	ACLList
	ACLHash
	ACLString
	ACLBitmap
	ACLHyperLogLog
	ACLGeo
	ACLStream
	ACLPubSub
	ACLAdmin
	ACLFast
	ACLSlow
	ACLBlocking
	ACLDangerous
	ACLConnection
	ACLTransaction
	ACLScripting
)

// CategoryNames are the categories as ACL rules spell them, lowest bit first.
var CategoryNames = strings.Fields(`@keyspace @read @write @set @sortedset @list @hash @string @bitmap @hyperloglog
	@geo @stream @pubsub @admin @fast @slow @blocking @dangerous @connection @transaction @scripting`)

// Tips that several families use.
const (
	TipVaries       = "nondeterministic_output"
	TipUnordered    = "nondeterministic_output_order"
	TipSplit        = "request_policy:multi_shard"
	TipEverywhere   = "request_policy:all_shards"
	TipAllNodes     = "request_policy:all_nodes"
	TipSum          = " response_policy:agg_sum"
	TipAllSucceeded = " response_policy:all_succeeded"
)

// BitNames returns the names of the bits that are set, lowest first.
func BitNames[T ~uint32](bits T, names []string) []string {
	var chosen []string
	for i, name := range names {
		if bits&(1<<i) != 0 {
			chosen = append(chosen, name)
		}
	}
	return chosen
}

// AllSecret hides every argument.
func AllSecret([][]byte, int) bool { return true }

// Has reports whether the command has any of the flags in f.
func (cmd *Command) Has(f Flags) bool { return cmd.Flags&f != 0 }

// accepts reports whether an argv of n words fits the arity.
func (cmd *Command) accepts(n int) bool {
	return n == cmd.Arity || cmd.Arity < 0 && n >= -cmd.Arity || cmd.Bare && n == 1
}

// Args returns what follows the command's name.
func (cmd *Command) Args(argv [][]byte) [][]byte {
	if cmd.Parent != nil {
		return argv[2:]
	}
	return argv[1:]
}

// Subcommand finds a subcommand by its name in any case, or returns nil.
func (cmd *Command) Subcommand(name []byte) *Command {
	for i := range cmd.Subcommands {
		if sub := &cmd.Subcommands[i]; IsWord(name, sub.Name) {
			return sub
		}
	}
	return nil
}

// impliedCategories returns the categories that follow from the flags.
func (cmd *Command) impliedCategories() Category {
	acl := ACLSlow
	if cmd.Has(Fast) {
		acl = ACLFast
	}
	for f, implied := range map[Flags]Category{
		Write: ACLWrite, ReadOnly: ACLRead, Admin: ACLAdmin | ACLDangerous, PubSub: ACLPubSub, Blocking: ACLBlocking,
	} {
		if cmd.Has(f) {
			acl |= implied
		}
	}
	if cmd.Family.ACL == ACLScripting {
		acl &^= ACLRead // or +@read would let a user run scripts
	}
	return acl
}

// RedisVersion is the release whose behaviour clients may count on.
const RedisVersion = version.Redis

// NeedsTx reports whether the engine must start a transaction for the command.
func (cmd *Command) NeedsTx() bool { return cmd.Scope == OwnKeys || cmd.Scope == WholeStore }

// RedactedArg returns argv[i] as MONITOR and SLOWLOG show it: hidden if it may be a password.
func (cmd *Command) RedactedArg(argv [][]byte, i int) []byte {
	args := cmd.Args(argv)
	if at := i - (len(argv) - len(args)); at >= 0 && cmd.Secret != nil && cmd.Secret(args, at) {
		return []byte("(redacted)")
	}
	return argv[i]
}
