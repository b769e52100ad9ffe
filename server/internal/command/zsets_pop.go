package command

import (
	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/zset"
)

// zsetTake removes up to count members from one end of z and lists them.
func (c *Call) zsetTake(shape zsetShape, z zset.ZSet, count int64, highest bool) {
	span := zsetPage(zset.Span{To: z.Len()}, 0, count, highest)
	c.zsetHeader(shape, span.Len())
	c.zsetMembers(shape, z, span, highest)
	z.RemoveSpan(span)
}

// firstZSet returns the first of keys that exists, if any does.
func (c *Call) firstZSet(keys [][]byte) (key []byte, z zset.ZSet, found bool, err error) {
	for _, key = range keys {
		if c.mayTake(key) && c.Tx.Meta(key).Exists() {
			z, err = c.editZSet(key)
			return key, z, err == nil, err
		}
	}
	return nil, z, false, nil
}

func zsetPop(highest bool) handler {
	return func(c *Call, args [][]byte) error {
		shape, count := zsetFlat, int64(1)
		if len(args) > 2 {
			return errSyntax
		} else if len(args) == 2 {
			var ok bool
			if count, ok = number.ParseInt(args[1]); !ok || count < 0 {
				return replyError("ERR value is out of range, must be positive")
			}
			shape = c.zsetShape(true)
		}
		z, err := c.editZSet(args[0])
		if err != nil {
			return err
		}
		c.zsetTake(shape, z, count, highest)
		return nil
	}
}

func zsetPopOrWait(highest bool) handler {
	return func(c *Call, args [][]byte) error {
		keys := args[:len(args)-1]
		timeout, err := parseTimeout(args[len(keys)])
		if err != nil {
			return err
		}
		key, z, found, err := c.firstZSet(keys)
		if err != nil {
			return err
		} else if !found {
			return &wait{keys: keys, kind: kv.ZSet, timeout: timeout}
		}
		span := zsetPage(zset.Span{To: z.Len()}, 0, 1, highest)
		c.Out.Array(3)
		c.Out.Bulk(key)
		c.zsetMembers(zsetFlat, z, span, highest)
		z.RemoveSpan(span)
		return nil
	}
}

// zsetServe replies only if one of the keys exists.
func (c *Call) zsetServe(r multiPop) (served bool, err error) {
	key, z, found, err := c.firstZSet(r.keys)
	if found {
		c.Out.Array(2)
		c.Out.Bulk(key)
		if r.second {
			c.nameEvent("zpopmax")
		}
		c.zsetTake(zsetPairs, z, int64(r.count), r.second)
	}
	return found, err
}

func zmpop(c *Call, args [][]byte) error {
	r, err := parseMultiPop(args, "MIN", "MAX")
	if err != nil {
		return err
	}
	if served, err := c.zsetServe(r); served || err != nil {
		return err
	}
	c.Out.NullArray()
	return nil
}

func bzmpop(c *Call, args [][]byte) error {
	r, err := parseMultiPop(args[1:], "MIN", "MAX")
	if err != nil {
		return err
	}
	timeout, err := parseTimeout(args[0])
	if err != nil {
		return err
	}
	if served, err := c.zsetServe(r); served || err != nil {
		return err
	}
	return &wait{keys: r.keys, kind: kv.ZSet, timeout: timeout}
}
