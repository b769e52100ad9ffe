package clientcmd

import (
	"slices"
	"strings"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/tracking"
)

func clientTracking(c *engine.Call, args [][]byte) error {
	o, broadcast, err := parseTracking(c, args[1:])
	switch {
	case err != nil:
		return err
	case command.IsWord(args[0], "off"):
		c.Session.Tracking.Stop()
		c.Out.OK()
		return nil
	case !command.IsWord(args[0], "on"):
		return command.ErrSyntax
	case !c.Session.Connected():
		return command.Error("ERR CLIENT TRACKING needs a connection")
	}
	if err := mergeTracking(o, broadcast, c.Session.Tracking.Client.Options()); err != nil {
		return err
	}
	c.Session.Tracking.Start(o)
	c.Out.OK()
	return nil
}

func parseTracking(c *engine.Call, args [][]byte) (o *tracking.Options, broadcast bool, err error) {
	o = &tracking.Options{Owner: c.Session, Self: &c.Session.Subscriptions.Subscriber}
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch word := args[0]; {
		case command.IsWord(word, "redirect") && len(args) > 1 && o.Redirect != nil:
			err = command.Error("ERR A client can only redirect to a single other client")
		case command.IsWord(word, "redirect") && len(args) > 1:
			args = args[1:]
			o.Redirect, err = parseRedirect(c.Engine, args[0])
		case command.IsWord(word, "prefix") && len(args) > 1:
			args = args[1:]
			o.Prefixes = append(o.Prefixes, string(args[0]))
		case command.IsWord(word, "bcast"):
			broadcast = true
		case command.IsWord(word, "optin"):
			o.OptIn = true
		case command.IsWord(word, "optout"):
			o.OptOut = true
		case command.IsWord(word, "noloop"):
			o.NoLoop = true
		default:
			err = command.ErrSyntax
		}
	}
	return o, broadcast, err
}

func parseRedirect(e *engine.Engine, arg []byte) (*tracking.Redirect, error) {
	id, err := command.ParseInt(arg)
	if err != nil {
		return nil, err
	}
	return e.RedirectTo(id)
}

// maxPrefixes bounds one client's prefixes, which every write is compared with.
const maxPrefixes = 4096

// mergeTracking checks new options against the old, which may be nil, and adds the
// old prefixes to them.
func mergeTracking(o *tracking.Options, broadcast bool, old *tracking.Options) error {
	const disableFirst = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !broadcast && len(o.Prefixes) > 0:
		return command.Error("ERR PREFIX option requires BCAST mode to be enabled")
	case old != nil && old.Broadcast() != broadcast:
		return command.Error("ERR You can't switch BCAST mode on/off" + disableFirst)
	case broadcast && (o.OptIn || o.OptOut):
		return command.Error("ERR OPTIN and OPTOUT are not compatible with BCAST")
	case o.OptIn && o.OptOut:
		return command.Error("ERR You can't specify both OPTIN mode and OPTOUT mode")
	case old != nil && (o.OptIn && old.OptOut || o.OptOut && old.OptIn):
		return command.Error("ERR You can't switch OPTIN/OPTOUT mode" + disableFirst)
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
		return command.Errorf("a client can track at most %d prefixes", maxPrefixes)
	}
	const text = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for i, prefix := range added {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if at := slices.IndexFunc(existing, overlaps); at >= 0 {
			return command.Errorf(text, prefix, "an existing", existing[at])
		}
		if at := slices.IndexFunc(added[i+1:], overlaps); at >= 0 {
			return command.Errorf(text, prefix, "another provided", added[i+1+at])
		}
	}
	return nil
}

func clientCaching(c *engine.Call, args [][]byte) error {
	switch o, yes := c.Session.Tracking.Client.Options(), command.IsWord(args[0], "yes"); {
	case o == nil:
		return command.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !yes && !command.IsWord(args[0], "no"):
		return command.ErrSyntax
	case yes && !o.OptIn:
		return command.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case !yes && !o.OptOut:
		return command.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	c.Session.Tracking.ChooseCaching()
	c.Out.OK()
	return nil
}

func clientGetRedir(c *engine.Call, _ [][]byte) error {
	c.Out.Int(engine.RedirectID(c.Session.Tracking.Client.Options()))
	return nil
}

func clientTrackingInfo(c *engine.Call, _ [][]byte) error {
	o, on := c.Session.Tracking.Client.Options(), c.Session.Tracking.Client != nil
	redirect := engine.RedirectID(o)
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
		{"optin", o.OptIn}, {"caching-yes", o.OptIn && c.Session.Tracking.CachingChosen()},
		{"optout", o.OptOut}, {"caching-no", o.OptOut && c.Session.Tracking.CachingChosen()},
		{"noloop", o.NoLoop}, {"broken_redirect", c.Session.Tracking.Client.Broken()},
	} {
		if flag.set {
			c.Out.BulkString(flag.name)
			n++
		}
	}
	c.Out.InsertSet(start, n)
	c.IntField("redirect", redirect)
	c.Out.BulkString("prefixes")
	c.Out.Array(len(o.Prefixes))
	for _, prefix := range o.Prefixes {
		c.Out.BulkString(prefix)
	}
	return nil
}
