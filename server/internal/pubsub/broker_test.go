package pubsub

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/resp"
)

// An ear keeps the payloads of each Send, which start with "#".
type ear struct {
	Subscriber
	sends []string
}

var payloads = regexp.MustCompile(`#\w+`)

func listen(b *Broker, channels ...string) *ear {
	e := new(ear)
	e.Send = func(frames []byte) {
		e.sends = append(e.sends, strings.Join(payloads.FindAllString(string(frames), -1), ""))
	}
	for _, channel := range channels {
		b.Subscribe(&e.Subscriber, Channel, []byte(channel))
	}
	return e
}

func (e *ear) expect(t *testing.T, sends ...string) {
	t.Helper()
	if !slices.Equal(e.sends, sends) {
		t.Errorf("sent %q, want %q", e.sends, sends)
	}
}

func message(channel, payload string, after int64, reports bool) Message {
	return Message{Channel: []byte(channel), Payload: []byte(payload), After: after, Reports: reports}
}

func TestEachSubscriberGetsOneSend(t *testing.T) {
	b := NewBroker(nil)
	gone, both, one := listen(b, "a"), listen(b, "a", "b"), listen(b, "a")
	one.SetProtocol(3)
	b.Unsubscribe(&gone.Subscriber, Channel, "a")
	b.Post(message("a", "#1", 0, false), message("b", "#2", 0, false), message("a", "#3", 0, false))
	b.Deliver()
	gone.expect(t)
	both.expect(t, "#1#2#3")
	one.expect(t, "#1#3")
}

func TestMessagesWaitForTheGate(t *testing.T) {
	const discarded = 2
	var e *ear
	b := NewBroker(func(commit int64) error {
		if e.expect(t); commit == discarded {
			return errors.New("the disk failed")
		}
		return nil
	})
	e = listen(b, "a")
	b.Post(message("a", "#kept", 1, true), message("a", "#lost", discarded, true), message("a", "#later", discarded, false))
	b.Deliver()
	e.expect(t, "#kept#later")
}

func TestSubscribersMayKeepALargeMessage(t *testing.T) {
	b := NewBroker(nil)
	var kept [][]byte
	for range 2 {
		s := &Subscriber{Send: func(frames []byte) {
			if len(frames) >= resp.LargeSize {
				kept = append(kept, frames)
			}
		}}
		b.Subscribe(s, Channel, []byte("a"))
	}
	for _, letter := range []string{"x", "y"} {
		b.Post(message("a", strings.Repeat(letter, resp.LargeSize), 0, false))
		b.Deliver()
	}
	if len(kept) != 4 || &kept[0][0] != &kept[1][0] || !strings.HasSuffix(string(kept[0]), "x\r\n") {
		t.Errorf("%d frames were kept, and the first message was copied or overwritten", len(kept))
	}
}
