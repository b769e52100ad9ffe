package command

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/server/internal/tracking"
)

// A caching is the choice that CLIENT CACHING makes for the next command, or for the
// next transaction. Further CLIENT commands do not use it up.
type caching struct{ chosen, used bool }

// ageCaching comes before each command while a choice stands. cmd may be nil.
func (s *Session) ageCaching(cmd *command) {
	switch {
	case s.call.Tx != nil || s.queue.Load() != nil:
	case s.caching.used:
		s.caching = caching{}
	default:
		s.caching.used = cmd == nil || cmd.recordedAs != "client"
	}
}

// trackReads notes the keys of the command that is about to run, whose locks are held.
// The keys that a script has declared count with its first read, and the past never changes.
func (c *Call) trackReads(keys [][]byte) {
	o := c.tracker.Options()
	if !c.cmd.is(readOnly) || !c.cmd.transacts() || c.cmd.acl&aclScripting != 0 || c.Tx != c.tx ||
		o.Broadcast() || o.OptIn && !c.caching.chosen || o.OptOut && c.caching.chosen {
		return
	}
	if r := &c.engine.scripting.run; c.scripted() && len(r.untracked) > 0 {
		keys, r.untracked = slices.Concat(r.untracked, keys), nil
	}
	for _, key := range keys {
		c.engine.tracked.Remember(c.tracker, key)
	}
	c.engine.tracked.Trim(c.engine.Settings().TrackingMaxKeys)
}

func (s *Session) stopTracking() {
	if s.tracker != nil {
		s.engine.tracked.Stop(s.tracker)
		s.setTracker(nil)
	}
	s.caching = caching{}
}

func (s *Session) setTracker(c *tracking.Client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tracker = c
}

// sharedTracker may be called from any goroutine.
func (s *Session) sharedTracker() *tracking.Client {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tracker
}

func clientTracking(c *Call, args [][]byte) error {
	o, broadcast, err := c.parseTracking(args[1:])
	switch {
	case err != nil:
		return err
	case isWord(args[0], "off"):
		c.stopTracking()
		c.Out.OK()
		return nil
	case !isWord(args[0], "on"):
		return errSyntax
	case !c.connected():
		return replyError("ERR CLIENT TRACKING needs a connection")
	}
	if err := mergeTracking(o, broadcast, c.tracker.Options()); err != nil {
		return err
	}
	if c.tracker == nil {
		c.setTracker(c.engine.tracked.Start())
	}
	c.engine.tracked.Set(c.tracker, o)
	if c.Tx != nil {
		c.Tx.Reobserve()
	}
	c.Out.OK()
	return nil
}

func (c *Call) parseTracking(args [][]byte) (o *tracking.Options, broadcast bool, err error) {
	o = &tracking.Options{Owner: c.Session, Self: &c.subscriber}
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch word := args[0]; {
		case isWord(word, "redirect") && len(args) > 1 && o.Redirect != nil:
			err = replyError("ERR A client can only redirect to a single other client")
		case isWord(word, "redirect") && len(args) > 1:
			args = args[1:]
			o.Redirect, err = c.engine.parseRedirect(args[0])
		case isWord(word, "prefix") && len(args) > 1:
			args = args[1:]
			o.Prefixes = append(o.Prefixes, string(args[0]))
		case isWord(word, "bcast"):
			broadcast = true
		case isWord(word, "optin"):
			o.OptIn = true
		case isWord(word, "optout"):
			o.OptOut = true
		case isWord(word, "noloop"):
			o.NoLoop = true
		default:
			err = errSyntax
		}
	}
	return o, broadcast, err
}

func (e *Engine) parseRedirect(arg []byte) (*tracking.Redirect, error) {
	id, err := parseInt(arg)
	if err != nil {
		return nil, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.sessions[id]
	if s == nil || s.peer.Closing() {
		return nil, replyError("ERR The client ID you want redirect to does not exist")
	}
	return &tracking.Redirect{ID: id, To: &s.subscriber, Gone: s.peer.Closing}, nil
}

// maxPrefixes bounds one client's prefixes, which every write is compared with.
const maxPrefixes = 4096

// mergeTracking checks new options against the old, which may be nil, and adds the
// old prefixes to them.
func mergeTracking(o *tracking.Options, broadcast bool, old *tracking.Options) error {
	const disableFirst = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !broadcast && len(o.Prefixes) > 0:
		return replyError("ERR PREFIX option requires BCAST mode to be enabled")
	case old != nil && old.Broadcast() != broadcast:
		return replyError("ERR You can't switch BCAST mode on/off" + disableFirst)
	case broadcast && (o.OptIn || o.OptOut):
		return replyError("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case o.OptIn && o.OptOut:
		return replyError("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case old != nil && (o.OptIn && old.OptOut || o.OptOut && old.OptIn):
		return replyError("ERR You can't switch OPTIN/OPTOUT mode" + disableFirst)
	case !broadcast:
		return nil
	}
	var existing []string
	if old != nil {
		existing = old.Prefixes
	}
	if err := checkPrefixes(o.Prefixes, existing); err != nil {
		return err
	}
	if len(o.Prefixes) == 0 {
		o.Prefixes = []string{""}
	}
	o.Prefixes = slices.Compact(slices.Sorted(slices.Values(append(o.Prefixes, existing...))))
	return nil
}

func checkPrefixes(added, existing []string) error {
	if len(added)+len(existing) > maxPrefixes {
		return errorf("a client can track at most %d prefixes", maxPrefixes)
	}
	const text = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for i, prefix := range added {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if at := slices.IndexFunc(existing, overlaps); at >= 0 {
			return errorf(text, prefix, "an existing", existing[at])
		}
		if at := slices.IndexFunc(added[i+1:], overlaps); at >= 0 {
			return errorf(text, prefix, "another provided", added[i+1+at])
		}
	}
	return nil
}

func clientCaching(c *Call, args [][]byte) error {
	switch o, yes := c.tracker.Options(), isWord(args[0], "yes"); {
	case o == nil:
		return replyError("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !yes && !isWord(args[0], "no"):
		return errSyntax
	case yes && !o.OptIn:
		return replyError("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case !yes && !o.OptOut:
		return replyError("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	c.caching = caching{chosen: true, used: c.Tx != nil}
	c.Out.OK()
	return nil
}

// redirectOf is -1 without tracking, and 0 without a redirect.
func redirectOf(o *tracking.Options) int64 {
	switch {
	case o == nil:
		return -1
	case o.Redirect == nil:
		return 0
	}
	return o.Redirect.ID
}

func clientGetRedir(c *Call, _ [][]byte) error {
	c.Out.Int(redirectOf(c.tracker.Options()))
	return nil
}

func clientTrackingInfo(c *Call, _ [][]byte) error {
	o, on := c.tracker.Options(), c.tracker != nil
	redirect := redirectOf(o)
	if !on {
		o = new(tracking.Options)
	}
	c.Out.Map(3)
	c.Out.BulkString("flags")
	start, n := c.Out.Len(), 0
	for _, flag := range []struct {
		name string
		set  bool
	}{
		{"on", on}, {"off", !on}, {"bcast", o.Broadcast()},
		{"optin", o.OptIn}, {"caching-yes", o.OptIn && c.caching.chosen},
		{"optout", o.OptOut}, {"caching-no", o.OptOut && c.caching.chosen},
		{"noloop", o.NoLoop}, {"broken_redirect", c.tracker.Broken()},
	} {
		if flag.set {
			c.Out.BulkString(flag.name)
			n++
		}
	}
	c.Out.InsertSet(start, n)
	c.intField("redirect", redirect)
	c.Out.BulkString("prefixes")
	c.Out.Array(len(o.Prefixes))
	for _, prefix := range o.Prefixes {
		c.Out.BulkString(prefix)
	}
	return nil
}
