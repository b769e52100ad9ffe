package settings

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

// An Announcement is the address by which others reach a node. Parts that are zero are
// those that it listens on.
type Announcement struct {
	Host              string
	Port, ClusterPort int
}

func announcement() codec {
	return newCodec("address", func(v *Values) *Announcement { return &v.ClusterAnnounce }, parseAnnouncement, Announcement.String)
}

func parseAnnouncement(text string) (a Announcement, _ *fault) {
	if text == "" {
		return a, nil
	}
	sound := true
	port := func(digits string) int {
		n, err := strconv.ParseUint(digits, 10, 16)
		sound = sound && err == nil && n > 0
		return int(n)
	}
	text, peers, hasPeers := strings.Cut(text, "@")
	if hasPeers {
		a.ClusterPort = port(peers)
	}
	if host, digits, err := net.SplitHostPort(text); err == nil {
		a.Host, a.Port = host, port(digits)
	} else {
		a.Host = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")
	}
	ip, err := netip.ParseAddr(a.Host)
	if !sound || err == nil && ip.IsUnspecified() || err != nil && !hostName.MatchString(a.Host) {
		return Announcement{}, &fault{reason: "argument must be an address that others can reach, as host, host:port or host:port@cluster-port"}
	}
	return a, nil
}

// String returns the announcement as it is written in the setting.
func (a Announcement) String() string {
	text := a.Host
	if a.Port != 0 {
		text = net.JoinHostPort(a.Host, strconv.Itoa(a.Port))
	}
	if a.ClusterPort != 0 {
		text += "@" + strconv.Itoa(a.ClusterPort)
	}
	return text
}

// ClusterNodeTimeout is ClusterMillis as a duration.
func (v *Values) ClusterNodeTimeout() time.Duration {
	return time.Duration(v.ClusterMillis) * time.Millisecond
}

// minSecret is the length of the shortest cluster-secret.
const minSecret = 16

// clusterSecret never reads back, since it must be kept as it is.
func clusterSecret() codec {
	parse := func(text string) (string, *fault) {
		if text != "" && len(text) < minSecret {
			return "", &fault{reason: "argument must have at least 16 characters, best chosen at random"}
		}
		return text, nil
	}
	return newCodec("password", func(v *Values) *string { return &v.ClusterSecret }, parse, func(string) string { return "" })
}
