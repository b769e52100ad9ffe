package upstream

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/yoredb/yore/internal/types/kv"
)

// valkeyVersion is the release whose RDB files Yore reads. Valkey must be told, or it leaves out field TTLs.
const valkeyVersion = "9.0.0"

// idSize is the length of a replication ID.
const idSize = 40

// shakeHands asks for the stream from a position, which may be void. It returns where the stream
// starts, and whether a full copy comes first.
func (c *connection) shakeHands(from kv.Position) (at kv.Position, full bool, err error) {
	if err := c.signIn(); err != nil {
		return at, false, err
	}
	if err := c.introduce(); err != nil {
		return at, false, err
	}
	request := []string{"PSYNC", "?", "-1"}
	if from.ID != "" {
		request = []string{"PSYNC", from.ID, strconv.FormatInt(from.Offset+1, 10)}
	}
	if c.handOver != nil {
		request = append(request, "FAILOVER")
	}
	reply, err := c.ask(request...)
	if err != nil {
		return at, false, err
	}
	if strings.HasPrefix(reply, "-") {
		return at, false, c.explainRefusal(reply)
	}
	at, full, ok := parseSyncReply(reply, from)
	if !ok {
		return at, false, fmt.Errorf("the primary's answer to PSYNC makes no sense: %s", c.quote(reply))
	}
	return at, full, nil
}

func (c *connection) signIn() error {
	reply, err := c.ask("PING")
	if err != nil {
		return err
	}
	if !strings.HasPrefix(reply, "+") && !hasCode(reply, "NOAUTH", "NOPERM") {
		return fmt.Errorf("the primary answered PING with %s", c.quote(reply))
	}
	request := []string{"AUTH"}
	r := c.Engine.Settings().Replica
	if r.User != "" {
		request = append(request, r.User)
	} else if r.Password == "" {
		return nil
	}
	if reply, err = c.ask(append(request, r.Password)...); err != nil || strings.HasPrefix(reply, "+") {
		return err
	}
	// Only the code is shown: a server that lacks AUTH repeats its arguments, or a part of them.
	if hasCode(reply, "WRONGPASS") {
		return errors.New("the primary refused masteruser and masterauth: WRONGPASS")
	}
	return errors.New("the primary refused AUTH: check masteruser and masterauth, and leave them out if it has no password")
}

// introduce says where the replica listens and what it can take. The primary may refuse any of that.
func (c *connection) introduce() error {
	v := c.Engine.Settings()
	port := cmp.Or(c.Port, v.TLSPort)
	if v.Replica.TLS {
		port = cmp.Or(v.TLSPort, c.Port)
	}
	options := [][]string{{"listening-port", strconv.Itoa(cmp.Or(v.Replica.AnnouncePort, port))}}
	if v.Replica.AnnounceIP != "" {
		options = append(options, []string{"ip-address", v.Replica.AnnounceIP})
	}
	for _, option := range append(options, []string{"capa", "eof", "capa", "psync2"}, []string{"version", valkeyVersion}) {
		if _, err := c.ask(append([]string{"REPLCONF"}, option...)...); err != nil {
			return err
		}
	}
	return nil
}

// ask sends a command whose reply is one line.
func (c *connection) ask(words ...string) (string, error) {
	if err := c.send(words...); err != nil {
		return "", err
	}
	return readLine(c.in)
}

// readLine skips the empty lines with which a busy primary keeps the connection alive.
func readLine(in *bufio.Reader) (string, error) {
	for {
		line, err := in.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			return "", errors.New("the primary does not speak the Redis protocol")
		} else if err != nil {
			return "", err
		}
		if text := strings.TrimRight(string(line), "\r\n"); text != "" {
			return text, nil
		}
	}
}

func parseSyncReply(reply string, from kv.Position) (at kv.Position, full, ok bool) {
	switch words := strings.Fields(reply); {
	case len(words) == 3 && words[0] == "+FULLRESYNC":
		offset, err := strconv.ParseUint(words[2], 10, 62)
		return kv.Position{ID: words[1], Offset: int64(offset)}, true, err == nil && isID(words[1])
	case len(words) == 2 && words[0] == "+CONTINUE":
		return kv.Position{ID: words[1], Offset: from.Offset, DB: from.DB}, false, from.ID != "" && isID(words[1])
	}
	return from, false, reply == "+CONTINUE" && from.ID != ""
}

func isID(text string) bool {
	return len(text) == idSize && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.Is(unicode.ASCII_Hex_Digit, r) })
}

func hasCode(reply string, codes ...string) bool {
	code, _, _ := strings.Cut(reply, " ")
	return strings.HasPrefix(code, "-") && slices.Contains(codes, code[1:])
}

func (c *connection) explainRefusal(reply string) error {
	switch text := c.quote(reply); {
	case hasCode(reply, "LOADING", "NOMASTERLINK", "BUSY", "MASTERDOWN", "TRYAGAIN"):
		return fmt.Errorf("the primary is not ready: %s", text)
	case hasCode(reply, "NOAUTH"):
		return errors.New("the primary wants a password: set masterauth")
	case hasCode(reply, "NOPERM"):
		return fmt.Errorf("the primary refuses PSYNC to this user: %s. Give masteruser +psync +replconf +ping, or copy the data with yore import", text)
	case c.handOver != nil:
		return fmt.Errorf("the replica refuses to take over: %s", text)
	default:
		return fmt.Errorf("the primary refuses PSYNC, as managed services often do: %s. To copy its data without following it, use yore import", text)
	}
}

// quote makes a reply fit for a message.
func (c *connection) quote(reply string) string {
	if password := c.Engine.Settings().Replica.Password; password != "" {
		reply = strings.ReplaceAll(reply, password, "(redacted)")
	}
	return fmt.Sprintf("%.200q", strings.TrimPrefix(reply, "-"))
}
