package settings

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// Address is one entry of the bind setting.
type Address struct {
	Host     string // an IP address, a host name, "*" or "::*"
	Optional bool   // skip it if the machine does not have it
}

// Endpoint returns the arguments for net.Listen. The network names one IP
// family where it can, so that "*" and "::*" can share a port.
func (a Address) Endpoint(port int) (network, address string) {
	host := a.Host
	switch host {
	case "*":
		host = "0.0.0.0"
	case "::*":
		host = "::"
	}
	network = "tcp"
	if ip, err := netip.ParseAddr(host); err == nil {
		network = "tcp6"
		if ip.Unmap().Is4() {
			network = "tcp4"
		}
	}
	return network, net.JoinHostPort(host, strconv.Itoa(port))
}

// String returns the address as it is written in the setting.
func (a Address) String() string {
	if a.Optional {
		return "-" + a.Host
	}
	return a.Host
}

func bind() codec {
	return newCodec("addresses", func(v *Values) *[]Address { return &v.Bind }, parseBind, formatBind)
}

var hostName = regexp.MustCompile(`^\w[\w.-]*$`)

func parseBind(text string) ([]Address, *fault) {
	var list []Address
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		host, optional := strings.CutPrefix(word, "-")
		_, err := netip.ParseAddr(host)
		if err != nil && host != "*" && host != "::*" && !hostName.MatchString(host) {
			return nil, &fault{reason: fmt.Sprintf("%q is not an IP address or host name (the port has its own setting)", word)}
		}
		list = append(list, Address{host, optional})
	}
	if len(list) == 0 {
		return nil, &fault{reason: "argument must name an address (port 0 turns TCP off)"}
	}
	return list, nil
}

func formatBind(list []Address) string {
	words := make([]string, len(list))
	for i, a := range list {
		words[i] = a.String()
	}
	return strings.Join(words, " ")
}
