package wire

import (
	"strconv"
	"strings"
)

// A Redirect is a cluster's answer that another node has the slot.
type Redirect struct {
	Slot int
	Host string // empty for the host that answered
	Port int
	Once bool // for this command only, which must follow ASKING
}

// ParseRedirect reads a MOVED or ASK error.
func ParseRedirect(message string) (Redirect, bool) {
	words := strings.Fields(message)
	if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
		return Redirect{}, false
	}
	colon := strings.LastIndexByte(words[2], ':')
	slot, slotErr := strconv.Atoi(words[1])
	port, portErr := strconv.Atoi(words[2][colon+1:])
	if colon < 0 || slotErr != nil || portErr != nil {
		return Redirect{}, false
	}
	return Redirect{Slot: slot, Host: strings.Trim(words[2][:colon], "[]"), Port: port, Once: words[0] == "ASK"}, true
}
