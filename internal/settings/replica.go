package settings

import (
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// Replica says which primary a server follows, and how.
type Replica struct {
	Of             Primary
	User, Password string
	Timeout        time.Duration

	TLS                     bool
	TLSCertFile, TLSKeyFile string // if empty, the server's own

	AnnounceIP   string
	AnnouncePort int
	Announced    bool
	Priority     int

	ServeStale bool
	ReadOnly   bool // never false with a primary
}

// A Primary is the address of a server to follow. The zero value is none.
type Primary struct {
	Host string
	Port int
}

// IsSet reports whether p names a server.
func (p Primary) IsSet() bool { return p.Host != "" }

// Addr returns p as host:port.
func (p Primary) Addr() string { return net.JoinHostPort(p.Host, strconv.Itoa(p.Port)) }

// String returns p as CONFIG GET does.
func (p Primary) String() string {
	if !p.IsSet() {
		return ""
	}
	return p.Host + " " + strconv.Itoa(p.Port)
}

// ParsePrimary takes "host port" or "host:port", and for none "no one" or nothing.
func ParsePrimary(text string) (p Primary, ok bool) {
	var port string
	switch words := strings.Fields(text); {
	case len(words) == 0 || strings.EqualFold(strings.Join(words, " "), "no one"):
		return p, true
	case len(words) == 1:
		p.Host, port, _ = net.SplitHostPort(words[0]) // which leaves both empty if it fails
	case len(words) == 2:
		p.Host, port = words[0], words[1]
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if _, notIP := netip.ParseAddr(p.Host); err != nil || n == 0 || notIP != nil && !hostName.MatchString(p.Host) {
		return Primary{}, false
	}
	p.Port = int(n)
	return p, true
}

func primary() codec {
	parse := func(text string) (Primary, *fault) {
		p, ok := ParsePrimary(text)
		if !ok {
			return p, &fault{reason: `argument must be "host port" or host:port; a password goes in masterauth`}
		}
		return p, nil
	}
	return newCodec("address", func(v *Values) *Primary { return &v.Replica.Of }, parse, Primary.String)
}

// WhyReadOnly is why a replica cannot have replica-read-only no.
const WhyReadOnly = "a replica of Yore's takes no writes, so replica-read-only must be yes"

// keepingReadOnly returns a codec that refuses to make a replica writable.
func (c codec) keepingReadOnly() codec {
	set := c.set
	c.set = func(v *Values, text string) *fault {
		before := v.Replica
		f := set(v, text)
		if f == nil && v.Replica.Of.IsSet() && !v.Replica.ReadOnly {
			v.Replica, f = before, &fault{reason: WhyReadOnly}
		}
		return f
	}
	return c
}

// primaryPassword never reads back, since it must be kept as it is.
func primaryPassword() codec {
	c := anyName(func(v *Values) *string { return &v.Replica.Password })
	c.kind, c.get = "password", func(*Values) string { return "" }
	return c
}

// atLeastOneSecond is seconds for a time that cannot be turned off.
func atLeastOneSecond(field func(*Values) *time.Duration) codec {
	c := seconds(field)
	set := c.set
	c.set = func(v *Values, text string) *fault {
		if _, f := parseInteger(text, 1, math.MaxInt32); f != nil {
			return f
		}
		return set(v, text)
	}
	return c
}

// checkReplica refuses the settings that do not go with a cluster.
func (v *Values) checkReplica() error {
	switch r := &v.Replica; {
	case !v.ClusterEnabled:
		return nil
	case r.Of.IsSet():
		return Lookup("replicaof").refuse(r.Of.String(), &fault{reason: "a node of a cluster cannot follow another server: leave out cluster-enabled"})
	case v.Serving.MinReplicas > 0:
		return Lookup("min-replicas-to-write").refuse(formatInteger(v.Serving.MinReplicas), majorityOnly())
	case r.TLSCertFile != "":
		return Lookup("tls-client-cert-file").refuse(r.TLSCertFile, &fault{reason: "nodes of a cluster show each other tls-cert-file"})
	}
	return nil
}
