//go:build external

package clients

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"
	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

const (
	// The bad job's name is markup, and as a glob it would match its neighbour's name too.
	badJob       = `<img/src=x/onerror=alert(1)>[a]*&#%`
	neighbourJob = `<img/src=x/onerror=alert(1)>a-good&#%`
	hostileKey   = `product:<script>alert(2)</script>`
	products     = 300
)

// as returns a function that runs commands as a client of that name, in one pipeline.
func (b *tab) as(name string, db int) func(commands ...[]any) {
	c := redis.NewClient(&redis.Options{Addr: b.server.Addr(), ClientName: name, DB: db, ReadTimeout: rig.Patience})
	b.t.Cleanup(func() { _ = c.Close() })
	return func(commands ...[]any) {
		b.t.Helper()
		pipe := c.Pipeline()
		for _, args := range commands {
			pipe.Do(b.t.Context(), args...)
		}
		_, err := pipe.Exec(b.t.Context())
		check(b.t, err)
	}
}

// eachProduct gives a command for each product: its name, the product's key, and then the arguments.
func eachProduct(name string, args ...any) [][]any {
	commands := [][]any{append([]any{name, hostileKey}, args...)}
	for i := 1; i < products; i++ {
		commands = append(commands, append([]any{name, fmt.Sprint("product:", i)}, args...))
	}
	return commands
}

// drag moves the mouse over the chart with its button down, between two fractions of the chart's width.
func (b *tab) drag(from, to float64) {
	b.t.Helper()
	b.see(".readout", "Each bar")
	plot, err := b.Element(".plot")
	check(b.t, err)
	shape, err := plot.Shape()
	check(b.t, err)
	box := shape.Box()
	check(b.t, b.Mouse.MoveTo(proto.Point{X: box.X + from*box.Width, Y: box.Y + box.Height/2}))
	check(b.t, b.Mouse.Down(proto.InputMouseButtonLeft, 1))
	check(b.t, b.Mouse.MoveLinear(proto.Point{X: box.X + to*box.Width, Y: box.Y + box.Height/2}, 3))
	check(b.t, b.Mouse.Up(proto.InputMouseButtonLeft, 1))
}

// A job zeroes 300 prices while the shop goes on selling. The undo mends the prices and keeps the sales.
func undoBadDeploy(t *testing.T, b *tab) {
	shop, job := b.as("shop", 0), b.as(badJob, 0)
	shop(eachProduct("HSET", "price", 20, "stock", 100)...)
	b.do("MSET", "balance", 100, "\xff:banner", "\xfe\x01")
	start := b.do("NOW")
	shop(eachProduct("HINCRBY", "stock", -1)...)
	job(append(eachProduct("HSET", "price", 0), []any{"DECRBY", "balance", 30}, []any{"DEL", "\xff:banner"})...)
	b.as(badJob, 3)([]any{"SET", "elsewhere", 1})
	b.as(neighbourJob, 0)([]any{"SET", "report", "done"})
	end := b.do("NOW")
	shop(append(eachProduct("HINCRBY", "stock", -1), []any{"INCRBY", "balance", 5})...)
	b.as("<b>admin</b>", 0)([]any{"HSET", hostileKey, "price", 25})

	b.visit("")
	b.see("main", "Live changes")
	b.press(input.KeyI)
	b.seeOnly("a.writer .name", "default@shop", "default@"+badJob, "default@<b>admin</b>", "default@"+neighbourJob)
	b.drag(0.001, 1.01)
	b.see(".undo", "Choose whose writes to undo")
	b.click("a.writer", badJob)
	b.see("a.writer[aria-current]", badJob+" 302 1")
	b.see(".forecast", "301 keys would change", "1 key has a conflict")
	b.see(".conflicts", hostileKey, "price", "HSET by default@<b>admin</b>")

	// A typed window leaves out the products' creation, so that the diff has their old prices.
	b.enter("#select-from", "soon")
	b.press(input.Enter)
	b.see(".selection .problem", "not a time")
	b.enter("#select-from", start)
	b.enter("#select-to", end)
	b.press(input.Enter)
	b.see(".differences", "Everyone’s changes to product:*", "Keys 1 to 20")
	b.see(".difference:first-child .removed :is(th, .text)", "price|20", "stock|100")
	b.see(".difference:first-child .added :is(th, .text)", "price|0", "stock|99")
	b.click(".differences button", "Next")
	b.see(".differences", "Keys 21 to 40")
	b.click(".differences .tabs a", `"\xff:*"`)
	b.see(".difference", `"\xff:banner"`, "removed", "fe 01")
	b.click(".undo button", "Check the others")
	b.see(".undo", "also such writes in database 3 (1 write).")
	equal(t, b.eval(`() => String(document.querySelectorAll('body script, img:not(.brand img), main .name b').length)`), "0")

	// The address holds all of it, and a key's view leads back.
	b.click(".conflicts a", hostileKey)
	b.seeOnly(added, "price", "25")
	check(t, b.Reload())
	b.click(".back", "Incident")
	b.see("a.writer[aria-current]", badJob)
	b.click("a.writer", "default@shop")
	b.see(".outside", "603 more writes outside the window")
	check(t, b.NavigateBack())
	b.see(".differences .tabs [aria-current]", `"\xff:*"`)

	b.choose("#onconflict", "abort")
	b.see(".forecast", "No key would change", "Nothing is undone while")
	b.choose("#onconflict", "force")
	b.see(".forecast", "302 keys would change")
	b.choose("#onconflict", "skip")
	b.click(".forecast button", "Undo 301 keys")
	b.see("dialog", "database 0", "301 keys would change")
	b.press(input.Enter) // the focus starts on Cancel
	equal(t, b.do("HGET", "product:7", "price"), "0")
	b.click(".forecast button", "Undo 301 keys")
	b.click("dialog button", "Undo 301 keys")
	b.see("dialog", "Undid the writes to 301 keys", "1 key had a conflict")
	equal(t, b.do("HMGET", "product:7", "price", "stock"), "[20 98]")
	equal(t, b.do("HMGET", hostileKey, "price", "stock"), "[25 98]")
	equal(t, b.do("MGET", "balance", "\xff:banner", "report"), "[105 \xfe\x01 done]")
	b.see(".forecast", "No key would change")

	// Taking the undo back keeps a sale that came after it.
	b.do("HINCRBY", "product:7", "stock", -1)
	b.click("dialog button", "Undo this undo")
	b.see(".undo", "That undo is what is now selected", "301 keys would change", "no conflicts")
	b.click(".forecast button", "Undo 301 keys")
	b.click("dialog button", "Undo 301 keys")
	b.click("dialog button", "Done")
	equal(t, b.do("HMGET", "product:7", "price", "stock"), "[0 97]")
	equal(t, b.do("MGET", "balance", "\xff:banner"), "[75 <nil>]")

	b.resize(360, 700)
	equal(t, b.eval(`() => String(document.documentElement.scrollWidth <= innerWidth)`), "true")
}

// choose picks an option of a select element.
func (b *tab) choose(selector, value string) {
	b.t.Helper()
	b.eval(fmt.Sprintf(`() => { const e = document.querySelector(%q); e.value = %q; e.dispatchEvent(new Event('change')) }`, selector, value))
}

// A flush is found and undone without the mouse, in a database other than 0.
func undoFlushByKeyboard(t *testing.T, b *tab) {
	shop := b.as("shop", 2)
	shop([]any{"RPUSH", "jobs", "a", "b"}, []any{"SADD", "tags", "<i>"}, []any{"ZADD", "rank", 1.5, "m"},
		[]any{"XADD", "events", "1-1", "f", "v"}, []any{"SET", "blob", strings.Repeat("x", 300<<10)})
	start := b.do("NOW")
	b.as("cleanup", 2)([]any{"FLUSHALL"})
	shop([]any{"SET", "cart:1", "new"})

	b.visit("#db=2&view=incident&by=command")
	b.see("a.writer", "flush", " 5 5 ")
	b.eval(`() => document.querySelector('.plot').focus()`)
	b.press(input.Home)
	check(t, b.KeyActions().Press(input.ShiftLeft).Type(input.End).Do())
	b.see(".readout", "11 writes")
	b.press(input.Enter)
	b.see(".undo", "Choose whose writes")
	b.until(`() => !document.querySelector('[aria-busy]') && document.activeElement.matches('.plot') ? '' : 'the chart lost the focus'`)
	b.press(input.Tab, input.Enter)
	b.see("a.writer[aria-current]", "flush")
	b.enter("#select-from", start)
	b.press(input.Enter)
	b.click(".differences .tabs a", "All keys")
	b.see(".difference", "jobs list removed 0 − a 1 − b", "tags set removed − <i>", "m 1.5", "1-1 f: v", "first 256 KB", "cart:1 string added")
	b.click(".forecast button", "Undo 5 keys")
	b.see("dialog", "database 2", "5 keys would change")
	b.press(input.Tab, input.Enter)
	b.click("dialog button", "Done")
	b.see(".undo", "You undid the writes to 5 keys")
	b.click(".back", "Overview")
	b.seeOnly("#key-list a", "blob", "cart:1", "events", "jobs", "rank", "tags")
}

func incidentStates(t *testing.T, b *tab) {
	b.visit("#view=incident")
	b.see(".activity", "No writes")
	b.do("MSET", "cart:1", "a", "secret:1", "s")
	b.click(".activity button", "Refresh")
	b.click(".tabs a", "By prefix")
	b.click("a.writer", "cart:")
	b.see(".forecast", "1 key would change")
	b.seeOnly(".difference > header a", "cart:1")

	b.visit("#view=incident&from=-30d&client=*")
	b.see(".undo", "History does not reach that far")
	b.click(".differences button", "Show what is kept")
	b.see(".forecast", "2 keys would change")
	b.visit("#view=incident&from=-30d&to=-29d&end=-29d&span=nonsense")
	b.click(".activity button", "Show what is kept")
	b.see("a.writer", "default@shop")

	b.do("ACL", "SETUSER", "reader", "on", ">pw", "~*", "+@read")
	b.click("#account", "Sign in")
	b.signIn("reader", "pw")
	b.see("#account", "Sign out")
	b.click("a.writer", "default@shop")
	b.see(".undo", "Not allowed")
	b.see(".differences", "added")
	b.do("ACL", "SETUSER", "reader", "-activity")
	check(t, b.Reload())
	b.see(".activity", "Not allowed")

	b.server.Kill()
	b.click(".activity button", "Up to now")
	b.see(".activity", "did not answer", "Try again")
}

// A replica's console sends the reader on to the master, with the same selection.
func incidentOnReplica(t *testing.T, master, b *tab) {
	check(t, rig.Form(*binary, 1, master.server, b.server))
	start := master.do("NOW")
	master.do("SET", "k", "v")
	b.visit("#view=incident&command=set&from=" + start)
	b.see(".activity", "This node is a replica")
	b.click(".shards a", master.server.Addr())
	b.see(".forecast", "1 key would change")
}
