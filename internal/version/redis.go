package version

// The Redis release that the server says it is. It is the latest release of which every command on
// data is here: a client that sees 8 expects JSON, search and time series too.
const (
	Redis       = "7.0.15"
	RedisNumber = 0x07_00_0f // as Lua's REDIS_VERSION_NUM gives it
)
