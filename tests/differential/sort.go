package differential

import "slices"

// SORT has keys of its own, since Redis leaves the order of ties in a set open,
// and unpacks a sorted set that it sorts.
func init() {
	register("sort", []generator{
		{name: "SORT", weight: 30, args: sortArgs},
		{name: "SORT_RO", weight: 10, args: sortArgs},
		{name: "RPUSH", weight: 5, args: sortFill("sort:list", func(d *random) []string { return d.repeat(1, 4, sortElement) })},
		{name: "SADD", weight: 3, args: sortFill("sort:set", sortElement)},
		{name: "ZADD", weight: 3, args: sortFill("sort:zset", func(d *random) []string { return append(list(d.between(0, 9)), sortElement(d)...) })},
		{name: "SET", weight: 5, args: func(d *random) []string { return list("sort:w"+d.between(0, 9), d.sortWeight()) }},
		{name: "HSET", weight: 5, args: func(d *random) []string { return list("sort:h"+d.between(0, 9), "f", d.sortWeight()) }},
	})
}

func sortElement(d *random) []string { return list(d.between(-2, 12)) }

// sortWeight is never out of range: after one such, Redis refuses good numbers too.
func (d *random) sortWeight() string {
	if d.chance(15) {
		return d.pick("", " ", " 1", "1 ", "0.5", "-0.0", "0x1.8p1", "1e3", "-inf", "nan", "2\x00x", "é", d.text("abc", 3))
	}
	return d.between(-3, 3)
}

func (d *random) sortPattern() string {
	return d.pick("sort:w*", "sort:h*->f", "sort:h*->g", "sort:h*->", "sort:h*", "sort:w*->f")
}

func sortArgs(d *random) []string {
	key := d.pick("sort:list", "sort:list", "sort:set", "sort:zset", "sort:w1", "sort:none")
	limit := list("LIMIT", d.index(), d.index())
	var order []string
	switch way := d.IntN(5); {
	case way == 0:
		order = append(list("ALPHA"), d.options(1, limit)...)
	case way == 1:
		order = append(list("BY", d.sortPattern()), d.options(1, limit)...)
	case way == 2 && key == "sort:list":
		order = list("BY", d.sortPattern(), "ALPHA")
	case way == 3 && key != "sort:set":
		order = append(list("BY", "nosort"), d.options(1, limit)...)
	default:
		order = d.options(1, limit)
	}
	return slices.Concat(list(key), order, d.options(4,
		list("ASC"), list("DESC"), list("GET", d.pick("#", "fixed")), list("GET", d.sortPattern()), list("STORE", d.key())))
}

func sortFill(key string, rest func(*random) []string) func(*random) []string {
	return func(d *random) []string { return append(list(key), rest(d)...) }
}
