package streamcmd

import (
	"fmt"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/server/internal/command"
)

const errXgroupNoKey command.Error = "ERR The XGROUP subcommand requires the key to exist. " +
	"Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically."

// streamGroupAt finds a group. A missing key and a missing group give the same error, whose
// text ends with where.
func streamGroupAt(c *command.Call, key, name []byte, where string) (s stream.Stream, g stream.Group, err error) {
	if s, err = streamAt(c, key); err != nil {
		return s, g, err
	}
	g, ok := s.Group(name)
	if !ok {
		err = command.Error(fmt.Sprintf("NOGROUP No such key '%s' or consumer group '%s'%s", command.Truncate(key, len(key)), command.Truncate(name, len(name)), where))
	}
	return s, g, err
}

// existingStreamGroup finds a group, with the given error for a missing key.
func existingStreamGroup(c *command.Call, key, name []byte, absent error) (s stream.Stream, g stream.Group, err error) {
	if s, err = existingStream(c, key, absent); err != nil {
		return s, g, err
	}
	g, ok := s.Group(name)
	if !ok {
		err = command.Error(fmt.Sprintf("NOGROUP No such consumer group '%s' for key name '%s'", command.Truncate(name, len(name)), command.Truncate(key, len(key))))
	}
	return s, g, err
}

// addConsumer finds or creates a consumer. Storage format 1 cannot say that a consumer has never
// been active, so there a new one counts as active now.
func addConsumer(c *command.Call, g stream.Group, name []byte) (k stream.Consumer, created bool) {
	if k, created = g.AddConsumer(name, c.NowMilli()); created && c.Tx.Format() >= format.V2 {
		k.SetActive(stream.Never)
	}
	return k, created
}

// ensureConsumer finds or creates the consumer that a read or a claim names, and notes the attempt.
func ensureConsumer(c *command.Call, key []byte, g stream.Group, name []byte) stream.Consumer {
	k, created := addConsumer(c, g, name)
	if created {
		c.Notify(command.StreamEvent("xgroup-createconsumer"), key)
	}
	k.Poll(c.NowMilli())
	return k
}

func parseXgroupOptions(c *command.Call, args [][]byte, creating bool) (read int64, makeStream bool, err error) {
	read = stream.Unknown
	for len(args) > 0 && err == nil {
		switch {
		case creating && command.IsWord(args[0], "MKSTREAM"):
			makeStream, args = true, args[1:]
		case len(args) > 1 && command.IsWord(args[0], "ENTRIESREAD"):
			if read, err = command.ParseInt(args[1]); read < stream.Unknown {
				err = command.Error("ERR value for ENTRIESREAD must be positive or -1")
			}
			args = args[2:]
		default:
			err = c.ErrSubcommandSyntax()
		}
	}
	return read, makeStream, err
}

func xgroupCreate(c *command.Call, args [][]byte) error {
	read, makeStream, err := parseXgroupOptions(c, args[3:], true)
	if err != nil {
		return err
	}
	s, err := streamAt(c, args[0])
	switch {
	case err != nil:
		return err
	case !s.Exists() && !makeStream:
		return errXgroupNoKey
	case len(args) > 6:
		return c.ErrSubcommandSyntax()
	}
	at := stream.Position{Last: s.Marks().Last, Read: read}
	if string(args[2]) != "$" {
		if at.Last, err = parseStreamID(args[2]); err != nil {
			return err
		}
	}
	if _, created := s.AddGroup(args[1], at); !created {
		return command.Error("BUSYGROUP Consumer Group name already exists")
	}
	c.Out.OK()
	return nil
}

func xgroupSetID(c *command.Call, args [][]byte) error {
	read, _, err := parseXgroupOptions(c, args[3:], false)
	if err != nil {
		return err
	}
	s, g, err := existingStreamGroup(c, args[0], args[1], errXgroupNoKey)
	if err != nil {
		return err
	}
	if len(args) > 5 {
		return c.ErrSubcommandSyntax()
	}
	at := stream.Position{Last: s.Marks().Last, Read: read}
	if string(args[2]) != "$" {
		if at.Last, err = parseStreamBound(args[2], 0); err != nil {
			return err
		}
	}
	g.Move(at)
	c.Notify(command.StreamEvent("xgroup-setid"), args[0])
	c.Out.OK()
	return nil
}

func xgroupDestroy(c *command.Call, args [][]byte) error {
	s, err := existingStream(c, args[0], errXgroupNoKey)
	if err != nil {
		return err
	}
	g, ok := s.Group(args[1])
	if ok {
		g.Destroy()
	}
	c.Out.Int(command.OneIf(ok))
	return nil
}

func xgroupCreateConsumer(c *command.Call, args [][]byte) error {
	_, g, err := existingStreamGroup(c, args[0], args[1], errXgroupNoKey)
	if err != nil {
		return err
	}
	_, created := addConsumer(c, g, args[2])
	c.Out.Int(command.OneIf(created))
	return nil
}

func xgroupDelConsumer(c *command.Call, args [][]byte) error {
	_, g, err := existingStreamGroup(c, args[0], args[1], errXgroupNoKey)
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

func xack(c *command.Call, args [][]byte) error {
	s, err := streamAt(c, args[0])
	if err != nil {
		return err
	}
	g, ok := s.Group(args[1])
	return countStreamIDs(c, ok, args[2:], g.Ack)
}
