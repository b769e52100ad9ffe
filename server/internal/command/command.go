package command

import (
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
)

// A handler runs a command whose arity has been checked. It writes one reply to
// c.Out or returns an error. There is no rollback, so it checks its arguments
// before it changes anything. args are valid only until it returns.
type handler func(c *Call, args [][]byte) error

// A family is the commands of one file.
type family struct {
	title    string   // its heading in the reference
	group    string   // its group in COMMAND DOCS
	acl      category // what all of its commands are in
	commands []command
}

// A command is one entry of the table. Where Redis has the command, arity,
// flags, acl, keys, tips and since are Redis's.
type command struct {
	name    string
	syntax  string // of the arguments; see parseSyntax
	summary string
	since   string // the Redis release that introduced it; empty for Yore's own

	arity int  // counts the name, and a subcommand's; -n means at least n
	bare  bool // it may also come with no arguments, whatever arity says
	flags flagSet
	acl   category // beyond the family's and those that follow from flags
	tips  string   // hints for cluster clients, separated by spaces

	keys []keySpec
	// locate finds the keys where the specs alone cannot. See locateKeys.
	locate func(dst []keyRef, argv [][]byte) ([]keyRef, bool)
	scope  scope
	// element, if set, is where argv has a field or member that the handler looks up.
	element int
	// confined, if set, picks out the calls for which ownKeys will do in place of
	// wholeStore.
	confined func(args [][]byte) bool
	// secret, if set, reports whether args[i] may be a password, which MONITOR and
	// SLOWLOG then hide. args fit the arity, but may be wrong in any other way.
	secret func(args [][]byte, i int) bool

	event event // how its writes are announced
	quiet bool  // neither its writes nor its misses are

	run         handler
	subcommands []command // HELP is added to them, unless they have it
	aliasOf     string    // all else is taken from this earlier command

	// The table fills in the rest.
	id         int    // in the catalog of ACL rules
	fullName   string // "config|get"
	recordedAs string // in history
	family     *family
	parent     *command
	access     kv.Access
	arguments  []argument
	// constantTime says that only large arguments or a large reply make it slow.
	constantTime bool
	// The keys at fixed places: lastKey counts from the end if negative.
	firstKey, lastKey, keyStep int
}

// A scope is how much of the store a handler needs.
type scope uint8

const (
	// ownKeys runs in a transaction on the command's keys. For a command
	// without keys it is noTx.
	ownKeys scope = iota
	// wholeStore runs in a transaction that excludes every other.
	wholeStore
	// noTx needs no transaction, though it may find itself inside one.
	noTx
	// survey reads the store's figures. Alone it needs no transaction, but one
	// that it runs inside must hold the whole store.
	survey
)

// A flagSet holds Redis's command flags.
type flagSet uint32

const (
	write flagSet = 1 << iota
	readOnly
	denyOOM
	admin
	pubSub
	noScript
	blocking
	loading
	stale
	skipMonitor
	skipSlowlog
	fast
	noAuth
	noMandatoryKeys
	noAsyncLoading
	noMulti
	movableKeys
	allowBusy

	// anyTime marks a command that needs no data, or no fresh data.
	anyTime = loading | stale
)

var flagNames = strings.Fields(`write readonly denyoom admin pubsub noscript blocking loading stale
	skip_monitor skip_slowlog fast no_auth no_mandatory_keys no_async_loading no_multi movablekeys allow_busy`)

// A category is one of Redis's ACL categories.
type category uint32

const (
	aclKeyspace category = 1 << iota
	aclRead
	aclWrite
	aclSet
	aclSortedSet
	aclList
	aclHash
	aclString
	aclBitmap
	aclHyperLogLog
	aclGeo
	aclStream
	aclPubSub
	aclAdmin
	aclFast
	aclSlow
	aclBlocking
	aclDangerous
	aclConnection
	aclTransaction
	aclScripting
)

var categoryNames = strings.Fields(`@keyspace @read @write @set @sortedset @list @hash @string @bitmap @hyperloglog
	@geo @stream @pubsub @admin @fast @slow @blocking @dangerous @connection @transaction @scripting`)

// Tips that several families use.
const (
	tipVaries       = "nondeterministic_output"
	tipUnordered    = "nondeterministic_output_order"
	tipSplit        = "request_policy:multi_shard"
	tipEverywhere   = "request_policy:all_shards"
	tipSum          = " response_policy:agg_sum"
	tipAllSucceeded = " response_policy:all_succeeded"
)

// namesOf returns the names of the bits that are set, lowest first.
func namesOf[T ~uint32](bits T, names []string) []string {
	var chosen []string
	for i, name := range names {
		if bits&(1<<i) != 0 {
			chosen = append(chosen, name)
		}
	}
	return chosen
}

// allSecret hides every argument.
func allSecret([][]byte, int) bool { return true }

func (cmd *command) is(f flagSet) bool { return cmd.flags&f != 0 }

// accepts reports whether an argv of n words fits the arity.
func (cmd *command) accepts(n int) bool {
	return n == cmd.arity || cmd.arity < 0 && n >= -cmd.arity || cmd.bare && n == 1
}

// args returns what follows the command's name.
func (cmd *command) args(argv [][]byte) [][]byte {
	if cmd.parent != nil {
		return argv[2:]
	}
	return argv[1:]
}

func (cmd *command) subcommand(name []byte) *command {
	for i := range cmd.subcommands {
		if sub := &cmd.subcommands[i]; isWord(name, sub.name) {
			return sub
		}
	}
	return nil
}

// impliedCategories returns the categories that follow from the flags.
func (cmd *command) impliedCategories() category {
	acl := aclSlow
	if cmd.is(fast) {
		acl = aclFast
	}
	for f, implied := range map[flagSet]category{
		write: aclWrite, readOnly: aclRead, admin: aclAdmin | aclDangerous, pubSub: aclPubSub, blocking: aclBlocking,
	} {
		if cmd.is(f) {
			acl |= implied
		}
	}
	if cmd.family.acl == aclScripting {
		acl &^= aclRead // or +@read would let a user run scripts
	}
	return acl
}
