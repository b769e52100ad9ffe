package command

import (
	"fmt"

	"github.com/yoredb/yore/internal/value/stream"
)

const errXgroupNoKey replyError = "ERR The XGROUP subcommand requires the key to exist. " +
	"Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically."

// streamGroupAt finds a group, with one error for a missing key or group. That ends
// with where.
func (c *Call) streamGroupAt(key, name []byte, where string) (s stream.Stream, g stream.Group, err error) {
	if s, err = c.streamAt(key); err != nil {
		return s, g, err
	}
	g, ok := s.Group(name)
	if !ok {
		err = replyError(fmt.Sprintf("NOGROUP No such key '%s' or consumer group '%s'%s", clip(key, len(key)), clip(name, len(name)), where))
	}
	return s, g, err
}

// existingStreamGroup finds a group, with the given error for a missing key.
func (c *Call) existingStreamGroup(key, name []byte, absent error) (s stream.Stream, g stream.Group, err error) {
	if s, err = c.existingStream(key, absent); err != nil {
		return s, g, err
	}
	g, ok := s.Group(name)
	if !ok {
		err = replyError(fmt.Sprintf("NOGROUP No such consumer group '%s' for key name '%s'", clip(name, len(name)), clip(key, len(key))))
	}
	return s, g, err
}

// enrol finds or creates the consumer that a read or a claim names.
func (c *Call) enrol(key []byte, g stream.Group, name []byte) stream.Consumer {
	k, created := g.AddConsumer(name, c.nowMilli())
	if created {
		c.notify(streamEvent("xgroup-createconsumer"), key)
	}
	return k
}

func parseXgroupOptions(c *Call, args [][]byte, creating bool) (read int64, makeStream bool, err error) {
	read = stream.Unknown
	for len(args) > 0 && err == nil {
		switch {
		case creating && isWord(args[0], "MKSTREAM"):
			makeStream, args = true, args[1:]
		case len(args) > 1 && isWord(args[0], "ENTRIESREAD"):
			if read, err = parseInt(args[1]); read < stream.Unknown {
				err = replyError("ERR value for ENTRIESREAD must be positive or -1")
			}
			args = args[2:]
		default:
			err = c.errSubcommandSyntax()
		}
	}
	return read, makeStream, err
}

func xgroupCreate(c *Call, args [][]byte) error {
	read, makeStream, err := parseXgroupOptions(c, args[3:], true)
	if err != nil {
		return err
	}
	s, err := c.streamAt(args[0])
	switch {
	case err != nil:
		return err
	case !s.Exists() && !makeStream:
		return errXgroupNoKey
	case len(args) > 6:
		return c.errSubcommandSyntax()
	}
	at := stream.Position{Last: s.Marks().Last, Read: read}
	if string(args[2]) != "$" {
		if at.Last, err = parseStreamID(args[2]); err != nil {
			return err
		}
	}
	if _, created := s.AddGroup(args[1], at); !created {
		return replyError("BUSYGROUP Consumer Group name already exists")
	}
	c.Out.OK()
	return nil
}

func xgroupSetID(c *Call, args [][]byte) error {
	read, _, err := parseXgroupOptions(c, args[3:], false)
	if err != nil {
		return err
	}
	s, g, err := c.existingStreamGroup(args[0], args[1], errXgroupNoKey)
	if err != nil {
		return err
	}
	if len(args) > 5 {
		return c.errSubcommandSyntax()
	}
	at := stream.Position{Last: s.Marks().Last, Read: read}
	if string(args[2]) != "$" {
		if at.Last, err = parseStreamBound(args[2], 0); err != nil {
			return err
		}
	}
	g.Move(at)
	c.notify(streamEvent("xgroup-setid"), args[0])
	c.Out.OK()
	return nil
}

func xgroupDestroy(c *Call, args [][]byte) error {
	s, err := c.existingStream(args[0], errXgroupNoKey)
	if err != nil {
		return err
	}
	g, ok := s.Group(args[1])
	if ok {
		g.Destroy()
	}
	c.Out.Int(oneIf(ok))
	return nil
}

func xgroupCreateConsumer(c *Call, args [][]byte) error {
	_, g, err := c.existingStreamGroup(args[0], args[1], errXgroupNoKey)
	if err != nil {
		return err
	}
	_, created := g.AddConsumer(args[2], c.nowMilli())
	c.Out.Int(oneIf(created))
	return nil
}

func xgroupDelConsumer(c *Call, args [][]byte) error {
	_, g, err := c.existingStreamGroup(args[0], args[1], errXgroupNoKey)
	if err != nil {
		return err
	}
	pending := 0
	if k, ok := g.Consumer(args[2]); ok {
		pending = k.NumPending()
		k.Remove()
	}
	c.Out.Int(int64(pending))
	return nil
}

func xack(c *Call, args [][]byte) error {
	s, err := c.streamAt(args[0])
	if err != nil {
		return err
	}
	g, ok := s.Group(args[1])
	return c.countStreamIDs(ok, args[2:], g.Ack)
}
