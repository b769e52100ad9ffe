package settings

import "strings"

// Events is a set of the letters of notify-keyspace-events.
type Events uint16

// The classes of keyspace events, and the two kinds of channel that they are sent to.
const (
	GenericEvents Events = 1 << iota
	StringEvents
	ListEvents
	SetEvents
	HashEvents
	ZSetEvents
	ExpiredEvents
	EvictedEvents
	StreamEvents
	moduleEvents
	NewKeyEvents
	KeyspaceChannels
	KeyeventChannels
	KeyMissEvents

	allEvents = NewKeyEvents - 1 // the letter A
)

// eventLetters names the bits of Events, lowest first.
const eventLetters = "g$lshzxetdnKEm"

func parseEvents(text string) (events Events, _ *fault) {
	for _, letter := range text {
		if i := strings.IndexRune(eventLetters, letter); i >= 0 {
			events |= 1 << i
		} else if letter == 'A' {
			events |= allEvents
		} else {
			return 0, &fault{"Invalid event class character. Use 'Ag$lshzxeKEtmdn'.", "use letters from Ag$lshzxeKEtmdn, such as KEA"}
		}
	}
	return events, nil
}

func formatEvents(events Events) (text string) {
	if events&allEvents == allEvents {
		text, events = "A", events&^allEvents
	}
	for i, letter := range eventLetters {
		if events&(1<<i) != 0 {
			text += string(letter)
		}
	}
	return text
}
