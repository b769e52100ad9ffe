package differential

import "slices"

func init() {
	register("scripts", []generator{
		{name: "EVAL", weight: 20, args: scriptedCommand},
		{name: "EVAL_RO", weight: 4, args: scriptedCommand},
		{name: "EVAL", weight: 8, args: scriptedResult},
	})
}

// scriptedCommand has a script call a command of another family, which takes its reply
// to Lua and back.
func scriptedCommand(d *random) []string {
	source := d.pick("", "redis.setresp(3) ") + d.pick(
		"return redis.call(unpack(ARGV))",
		"return redis.pcall(unpack(ARGV))",
		"local ok, v = pcall(redis.call, unpack(ARGV)) return {ok, type(v), v}",
	)
	for {
		family := families[d.pick("strings", "lists", "hashes", "sets", "zsets")]
		if g := family[d.IntN(len(family))]; g.loose == nil && g.args != nil && g.name != "LCS" { // a table forgets the order of LCS's map
			return slices.Concat(list(source, "0", g.name), g.args(d))
		}
	}
}

func scriptedResult(d *random) []string {
	value := func() string {
		return d.pick("nil", "true", "false", "7.9", "-2^53", "1e30", "KEYS", "'a\\0'", "{}", "{ok='x'}", "{err='E x'}",
			"{double=0.1}", "{map={a={1}}}", "{set={a=1}}", "redis.call('echo', 1/3)", "redis.sha1hex(KEYS[1])")
	}
	return list(d.pick("", "redis.setresp(3) ")+"return {"+value()+", {"+value()+"}, "+value()+"}", "1", d.key())
}
