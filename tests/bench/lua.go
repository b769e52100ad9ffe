package main

import (
	"fmt"
	"strconv"
	"time"
)

// tableSteps is about ten times what a large script usually handles.
const tableSteps = 200_000

// tableShapes are the ways in which scripts use tables. Each has a table t and takes n steps.
var tableShapes = []struct{ name, label, source string }{
	{"list", "a list that is filled, read and joined", `
		for i = 1, n do t[#t+1] = 'item:' .. i end
		for _, item in ipairs(t) do assert(item) end
		return #table.concat(t, ',')`},
	{"backwards", "a list that is filled backwards and sorted", `
		for i = n, 1, -1 do t[i] = i * 7919 % n end
		table.sort(t)
		return #t`},
	{"ids", "a table keyed by ids, filled and cleared", `
		for i = 1, n do t[4000000 + i * 17] = true end
		for id in pairs(t) do t[id] = nil end
		return next(t) == nil`},
	{"sparse", "many tables of one id each", `
		for i = 1, n do t[i] = {[4000000 + i] = true} end
		return #t`},
	{"records", "many small records, through JSON and back", `
		for i = 1, n do local r = {} r.id = i r.state = 'new' t[i] = r end
		return #cjson.decode(cjson.encode(t))`},
	{"queue", "a queue of 1,000 jobs, with a set of their names", `
		local names = {}
		for i = 1, n do
			t[i] = 'job:' .. i
			names[t[i]] = true
			if i > 1000 then names[t[i-1000]], t[i-1000] = nil, nil end
		end
		return t[n]`},
}

var luaBenchmarks = func() (all []benchmark) {
	for _, shape := range tableShapes {
		all = append(all, benchmark{
			name: "lua-" + shape.name, measure: scriptCost(shape.source),
			rows: []row{
				{label: "Peak RSS of a server that runs a script with " + shape.label + ", MB", metric: "peak", against: redisVolatile, target: atMost(4)},
				{label: "Time of a script with " + shape.label + ", ms", metric: "time", against: redisVolatile, target: atMost(5)},
			},
		})
	}
	return all
}()

func scriptCost(source string) func(*trial) (measurements, error) {
	return func(t *trial) (measurements, error) {
		began := time.Now()
		if _, err := successful(t.conn.Do("EVAL", "local t, n = {}, tonumber(ARGV[1])"+source, "0", strconv.Itoa(t.scaled(tableSteps)))); err != nil {
			return nil, err
		}
		took := time.Since(began)
		peak, err := peakResident(fmt.Sprintf("/proc/%d/", t.server.Pid()))
		return measurements{"peak": peak / 1e6, "time": took.Seconds() * 1000}, err
	}
}
