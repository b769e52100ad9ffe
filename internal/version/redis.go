package version

// The Redis release that the server says it is. It is the latest release of which every command on
// data is here: a client that sees 8 expects JSON, search and time series too.
const (
	Redis       = "7.4.1"
	RedisNumber = 0x07_04_01 // as Lua's REDIS_VERSION_NUM gives it
)
