// Package admincmd implements the commands about the server itself: INFO, CONFIG, COMMAND,
// SAVE, SHUTDOWN, MONITOR, SLOWLOG, LATENCY, OBJECT and MEMORY.
//
// Many of them can run inside EXEC, which already holds locks of the store. So a handler that
// reads the store's statistics has the scope [command.ReadsStats], and one that would take
// the store's locks again defers that work with OutsideTx.
package admincmd
