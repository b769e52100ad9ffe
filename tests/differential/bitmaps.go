package differential

import "strconv"

func init() {
	register("bitmaps", []generator{
		{name: "SET", weight: 10, args: func(d *random) []string { return list(d.key(), bitmapValue(d)) }},
		{name: "SETBIT", weight: 20, args: func(d *random) []string { return list(d.key(), bitmapOffset(d), bitmapBit(d)) }},
		{name: "GETBIT", weight: 10, args: func(d *random) []string { return list(d.key(), bitmapOffset(d)) }},
		{name: "BITCOUNT", weight: 20, args: func(d *random) []string { return append(oneKey(d), bitmapRange(d)...) }},
		{name: "BITPOS", weight: 25, args: func(d *random) []string { return append(list(d.key(), bitmapBit(d)), bitmapRange(d)...) }},
		{name: "BITOP", weight: 15, args: func(d *random) []string {
			return append(list(d.word("AND", "OR", "XOR", "NOT"), d.key()), d.repeat(1, 3, oneKey)...)
		}},
		{name: "BITFIELD", weight: 40, args: func(d *random) []string { return append(oneKey(d), d.repeat(0, 5, bitfieldStep)...) }},
		{name: "BITFIELD_RO", weight: 10, args: func(d *random) []string { return append(oneKey(d), d.repeat(0, 2, bitfieldStep)...) }},
	})
}

func bitmapValue(d *random) string {
	return d.text(d.pick("\x00", "\xff"), 40) + d.text("\x00\xff\x01\x80\x7f\xa5", 3)
}

func bitmapBit(d *random) string { return d.pick("0", "0", "0", "1", "1", "1", "1", "2") }

// bitmapOffset is small or refused, never one that would make a huge value.
func bitmapOffset(d *random) string {
	switch d.IntN(20) {
	case 0:
		return d.pick("-1", "4294967296", "#")
	case 1:
		return d.between(0, 1000)
	}
	return d.between(0, 40)
}

func bitmapRange(d *random) []string {
	end := func() string { return d.pick(d.index(), d.index(), d.between(-300, 300)) }
	return list(end(), end(), d.word("BIT", "BIT", "BYTE"))[:min(d.IntN(5), 3)]
}

func bitfieldStep(d *random) []string {
	width := 1 + d.IntN(64)
	if d.chance(30) {
		width = 62 + d.IntN(3)
	}
	encoding := d.pick("i", "u") + strconv.Itoa(width)
	if d.chance(3) {
		encoding = d.pick("i0", "i65", "I8", "U8", "u", "i08", "x8")
	}
	offset := d.pick("", "", "#") + bitmapOffset(d)
	edge := int64(1)<<(width-d.IntN(2)) - int64(d.IntN(2))
	operand := d.pick(d.integer(), strconv.FormatInt(edge, 10), strconv.FormatInt(-edge, 10), strconv.FormatInt(d.Int64()>>d.IntN(64), 10))
	switch d.IntN(4) {
	case 0:
		return list(d.word("GET"), encoding, offset)
	case 1:
		return list(d.word("OVERFLOW"), d.word("WRAP", "SAT", "SAT", "FAIL"))
	}
	return list(d.word("SET", "INCRBY"), encoding, offset, operand)
}
