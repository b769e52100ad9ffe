package differential

import (
	"strconv"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// The two servers read their clocks at different moments, so no reply may
// depend on a close race. Every deadline is therefore long past, hours away,
// or an absolute time from the year 2200 on.
const (
	farFuture = 7_258_118_400 // Unix seconds
	tolerance = 10            // seconds between the two servers' readings
)

// A unit is the number of ticks in a second.
type unit int64

const (
	seconds      unit = 1
	milliseconds unit = 1000
)

func init() {
	register("expiry", []generator{
		{name: "EXPIRE", weight: 20, args: expireArgs((*random).lifetime, seconds)},
		{name: "PEXPIRE", weight: 20, args: expireArgs((*random).lifetime, milliseconds)},
		{name: "EXPIREAT", weight: 20, args: expireArgs((*random).deadline, seconds)},
		{name: "PEXPIREAT", weight: 20, args: expireArgs((*random).deadline, milliseconds)},
		{name: "PERSIST", weight: 10, args: oneKey},
		{name: "TTL", weight: 10, args: oneKey, loose: ttlWithinTolerance(seconds)},
		{name: "PTTL", weight: 10, args: oneKey, loose: ttlWithinTolerance(milliseconds)},
		{name: "EXPIRETIME", weight: 10, args: oneKey, loose: deadlineWithinTolerance(seconds)},
		{name: "PEXPIRETIME", weight: 10, args: oneKey, loose: deadlineWithinTolerance(milliseconds)},
	})
}

func expireArgs(when func(*random, unit) string, u unit) func(*random) []string {
	return func(d *random) []string {
		return append(list(d.key(), when(d, u)), d.options(2, list("NX"), list("XX"), list("GT"), list("LT"))...)
	}
}

// lifetime returns a relative TTL. The valid ones are whole hours in a
// scrambled cycle, so that GT and LT never compare two that are nearly equal.
func (d *random) lifetime(u unit) string {
	if d.chance(12) {
		return d.pick("0", "-5", "9223372036854775807", "-9223372036854775808")
	}
	d.lifetimes++
	hours := 1 + d.lifetimes*247_213%400_009
	return strconv.FormatInt(hours*3600*int64(u), 10)
}

// deadline returns an absolute time. There are few, so that ties do happen.
func (d *random) deadline(u unit) string {
	if d.chance(20) {
		return d.pick("0", "-5", "1", "1000000000", "9223372036854775", "9223372036854776", "9223372036854775807")
	}
	return strconv.FormatInt(farFuture*int64(u)+d.Int64N(4)*400, 10)
}

func (d *random) expiryOption() []string {
	switch d.IntN(4) {
	case 0:
		return list("EX", d.lifetime(seconds))
	case 1:
		return list("PX", d.lifetime(milliseconds))
	case 2:
		return list("EXAT", d.deadline(seconds))
	}
	return list("PXAT", d.deadline(milliseconds))
}

// ttlWithinTolerance still compares -1 and -2 exactly.
func ttlWithinTolerance(u unit) *comparison {
	return &comparison{name: "ttl-within-tolerance", same: func(a, b wiretest.Reply) bool {
		return equal(a, b) || near(a, b, u)
	}}
}

// deadlineWithinTolerance is exact for a deadline that was given as absolute.
func deadlineWithinTolerance(u unit) *comparison {
	return &comparison{name: "deadline-within-tolerance", same: func(a, b wiretest.Reply) bool {
		return equal(a, b) || a.Int < farFuture*int64(u) && near(a, b, u)
	}}
}

func near(a, b wiretest.Reply, u unit) bool {
	return a.Int > 0 && b.Int > 0 && max(a.Int-b.Int, b.Int-a.Int) <= tolerance*int64(u)
}
