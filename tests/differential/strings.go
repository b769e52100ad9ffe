package differential

func init() {
	registerType("string", reader{name: "GET"})
	register("strings", []generator{
		{name: "SET", weight: 80, args: setArgs},
		{name: "SETNX", weight: 10, args: keyAndValue},
		{name: "SETEX", weight: 10, args: func(d *random) []string { return list(d.key(), d.lifetime(seconds), d.value()) }},
		{name: "PSETEX", weight: 10, args: func(d *random) []string { return list(d.key(), d.lifetime(milliseconds), d.value()) }},
		{name: "MSET", weight: 15, args: keysAndValues},
		{name: "MSETNX", weight: 10, args: keysAndValues},
		{name: "GET", weight: 10, args: oneKey},
		{name: "MGET", weight: 10, args: someKeys},
		{name: "GETSET", weight: 10, args: keyAndValue},
		{name: "GETDEL", weight: 10, args: oneKey},
		{name: "GETEX", weight: 30, args: getexArgs},
		{name: "STRLEN", weight: 10, args: oneKey},
		{name: "APPEND", weight: 15, args: keyAndValue},
		{name: "GETRANGE", weight: 20, args: keyAndRange},
		{name: "SUBSTR", weight: 5, args: keyAndRange},
		{name: "SETRANGE", weight: 15, args: setrangeArgs},
		{name: "INCR", weight: 10, args: oneKey},
		{name: "DECR", weight: 10, args: oneKey},
		{name: "INCRBY", weight: 15, args: keyAndInteger},
		{name: "DECRBY", weight: 15, args: keyAndInteger},
		{name: "INCRBYFLOAT", weight: 30, args: func(d *random) []string { return list(d.key(), d.float()) }},
		{name: "LCS", weight: 25, args: lcsArgs},
	})
}

func keysAndValues(d *random) []string { return d.repeat(1, 3, keyAndValue) }
func keyAndInteger(d *random) []string { return list(d.key(), d.integer()) }
func keyAndRange(d *random) []string   { return list(d.key(), d.index(), d.index()) }

func setArgs(d *random) []string {
	return append(keyAndValue(d), d.options(3,
		list("NX"), list("XX"), list("GET"), list("KEEPTTL"), d.expiryOption(), d.expiryOption())...)
}

func getexArgs(d *random) []string {
	other := list(d.pick("PERSIST", "PERSIST", "PERSIST", "KEEPTTL", "GET"))
	return append(oneKey(d), d.options(2, other, d.expiryOption(), d.expiryOption())...)
}

// setrangeArgs uses offsets that are small or refused, never ones that would
// make a huge value.
func setrangeArgs(d *random) []string {
	offset := d.between(-1, 24)
	if d.chance(10) {
		offset = d.pick("536870912", "4294967296")
	}
	return list(d.key(), offset, d.value())
}

func lcsArgs(d *random) []string {
	return append(twoKeys(d), d.options(4,
		list("LEN"), list("IDX"), list("IDX"), list("WITHMATCHLEN"), list("MINMATCHLEN", d.between(-1, 4)))...)
}
