package settings

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// OutputLimit bounds the replies that a client has not read yet. The client is
// dropped on reaching Hard bytes, or on staying at or above Soft bytes for
// longer than SoftFor. A size of zero means no limit.
type OutputLimit struct {
	Hard, Soft int64
	SoftFor    time.Duration
}

// OutputLimits holds a limit for each of Redis's classes of client.
type OutputLimits struct {
	Normal, Replica, PubSub OutputLimit
}

func outputLimits() codec {
	return codec{
		kind: "limits",
		get:  func(v *Values) string { return v.OutputLimits.format() },
		set: func(v *Values, text string) *fault {
			limits := v.OutputLimits
			f := limits.update(strings.Fields(text))
			if f == nil {
				v.OutputLimits = limits
			}
			return f
		},
	}
}

// update changes the classes that words name and leaves the others.
func (l *OutputLimits) update(words []string) *fault {
	const advice = `use a size such as 1gb, or groups such as "pubsub 32mb 8mb 60" for the classes normal, replica and pubsub`
	if len(words) == 1 {
		if hard, f := parseSize(words[0]); f == nil {
			l.Normal.Hard = hard
			return nil
		}
	}
	if len(words)%4 != 0 {
		return &fault{"Wrong number of arguments in buffer limit configuration.", advice}
	}
	for ; len(words) > 0; words = words[4:] {
		limit := l.class(words[0])
		if limit == nil {
			return &fault{"Invalid client class specified in buffer limit configuration.", advice}
		}
		hard, badHard := parseSize(words[1])
		soft, badSoft := parseSize(words[2])
		secs, badSecs := parseInteger(words[3], 0, math.MaxInt32)
		if badHard != nil || badSoft != nil || badSecs != nil {
			return &fault{"Error in hard, soft or soft_seconds setting in buffer limit configuration.", advice}
		}
		*limit = OutputLimit{hard, soft, time.Duration(secs) * time.Second}
	}
	return nil
}

func (l *OutputLimits) class(name string) *OutputLimit {
	switch strings.ToLower(name) {
	case "normal":
		return &l.Normal
	case "replica", "slave":
		return &l.Replica
	case "pubsub":
		return &l.PubSub
	}
	return nil
}

func (l *OutputLimits) format() string {
	var groups []string
	for _, name := range []string{"normal", "slave", "pubsub"} {
		c := l.class(name)
		groups = append(groups, fmt.Sprintf("%s %d %d %d", name, c.Hard, c.Soft, c.SoftFor/time.Second))
	}
	return strings.Join(groups, " ")
}
