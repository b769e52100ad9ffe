package settings

import (
	"math"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
)

var table = []*Setting{
	{
		Name: "bind", Default: "127.0.0.1 -::1", codec: bind(),
		Help: "Addresses to listen on, separated by spaces or commas. * is every IPv4 address and ::* every IPv6 address. One that starts with - is skipped if the machine lacks it.",
	},
	{
		Name: "port", Default: "6379",
		codec: integer(0, math.MaxUint16, func(v *Values) *int { return &v.Port }),
		Help:  "TCP port. 0 turns TCP off.",
	},
	{
		Name:  "unixsocket",
		codec: filePath(func(v *Values) *string { return &v.UnixSocket }),
		Help:  "Unix socket to listen on.",
	},
	{
		Name: "unixsocketperm", Default: "0", codec: socketMode(),
		Help: "Permissions of the Unix socket, such as 770. 0 leaves them to the umask.",
	},
	{
		Name: "requirepass", Secret: true, Live: true,
		codec: password(func(v *Values) *string { return &v.RequirePass }),
		Help:  "Password of the default user, or # and its SHA-256 in hexadecimal. Only the hash is kept.",
	},
	{
		Name: "protected-mode", Default: "yes", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.ProtectedMode }),
		Help:  "With no password, refuse clients that are not local.",
	},
	{
		Name:  "aclfile",
		codec: filePath(func(v *Values) *string { return &v.ACLFile }),
		Help:  "File of users, read at the start and by ACL LOAD, and written by ACL SAVE.",
	},
	{
		Name: "user", Secret: true, Unlisted: true, codec: userLines(),
		Help: "A user's name and then its ACL rules. Repeat the flag, or give a line for each user. It cannot be used with aclfile. CONFIG does not know it.",
	},
	{
		Name: "rename-command", Secret: true, Unlisted: true, codec: renameLines(),
		Help: `A command and its new name, or "" to disable it. Repeat the flag, or give a line for each command. CONFIG does not know it.`,
	},
	{
		Name: "acllog-max-len", Default: "128", Live: true,
		codec: integer(0, math.MaxInt32, func(v *Values) *int { return &v.ACLLogMaxLen }),
		Help:  "Most entries in ACL LOG.",
	},
	{
		Name: "acl-pubsub-default", Default: "resetchannels", Live: true,
		codec: oneOf(func(v *Values) *string { return &v.ACLPubSubDefault }, "allchannels", "resetchannels"),
		Help:  "Channels that a new user starts with: resetchannels (none) or allchannels.",
	},
	{
		Name: "tls-port", Default: "0",
		codec: integer(0, math.MaxUint16, func(v *Values) *int { return &v.TLSPort }),
		Help:  "Port for TLS, on the addresses of bind. 0 turns TLS off.",
	},
	{
		Name:  "tls-cert-file",
		codec: filePath(func(v *Values) *string { return &v.TLSCertFile }),
		Help:  "The server's certificate, then any intermediate ones, in PEM.",
	},
	{
		Name:  "tls-key-file",
		codec: filePath(func(v *Values) *string { return &v.TLSKeyFile }),
		Help:  "The certificate's private key, in PEM and without a passphrase.",
	},
	{
		Name:  "tls-ca-cert-file",
		codec: filePath(func(v *Values) *string { return &v.TLSCACertFile }),
		Help:  "Authorities that sign clients' certificates, in PEM.",
	},
	{
		Name: "tls-auth-clients", Default: "yes",
		codec: oneOf(func(v *Values) *string { return &v.TLSAuthClients }, "no", "yes", "optional"),
		Help:  "Whether TLS clients must show a certificate: yes, no or optional.",
	},
	{
		Name: "tls-protocols", Default: "TLSv1.2 TLSv1.3", codec: tlsProtocols(),
		Help: "Versions of TLS to accept: TLSv1.2, TLSv1.3 or both.",
	},
	{
		Name: "tls-handshake-timeout", Default: "10s",
		codec: duration(func(v *Values) *time.Duration { return &v.TLSHandshakeTimeout }),
		Help:  "Time that a client has to finish the TLS handshake. 0 means no limit.",
	},
	{
		Name: "http-port", Default: "0",
		codec: integer(0, math.MaxUint16, func(v *Values) *int { return &v.HTTPPort }),
		Help:  "Port for the HTTP API, the console and metrics, on the addresses of bind. With a tls-port it serves HTTPS. 0 turns it off.",
	},
	{
		Name: "http-max-body", Default: "16mb", Live: true,
		codec: size(func(v *Values) *int64 { return &v.HTTPMaxBody }),
		Help:  "Largest body of an HTTP request. 0 means 1gb, the most that a command can be.",
	},
	{
		Name: "http-log", Default: "no", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.HTTPLog }),
		Help:  "Log each HTTP request. The lines name keys, but no values.",
	},
	{
		Name: "maxclients", Default: "10000", Live: true,
		codec: integer(1, math.MaxUint32, func(v *Values) *int64 { return &v.MaxClients }),
		Help:  "Most clients connected at once.",
	},
	{
		Name: "client-output-buffer-limit", Live: true, codec: outputLimits(),
		Default: "normal 1gb 0 0 slave 256mb 64mb 60 pubsub 32mb 8mb 60",
		Help:    "Unread replies at which a client is dropped: class, hard limit, soft limit, seconds allowed above the soft limit. A bare size sets the hard limit of normal clients. 0 means no limit.",
	},
	{
		Name: "notify-keyspace-events", Live: true,
		codec: newCodec("letters", func(v *Values) *Events { return &v.KeyspaceEvents }, parseEvents, formatEvents),
		Help:  "Keyspace notifications to publish, in Redis's letters, such as KEA or Ex. Empty turns them off.",
	},
	{
		Name: "tracking-table-max-keys", Default: "1000000", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.TrackingMaxKeys }),
		Help:  "Most keys remembered for CLIENT TRACKING. Beyond it, some are invalidated early. 0 means no limit.",
	},
	{
		Name: "stream-node-max-entries", Default: "100", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.StreamNodeMaxEntries }),
		Help:  "Most entries that XADD puts in one block of a stream. Trimming with ~ removes whole blocks. 0 means no limit.",
	},
	{
		Name: "stream-node-max-bytes", Default: "4096", Live: true,
		codec: size(func(v *Values) *int64 { return &v.StreamNodeMaxBytes }),
		Help:  "Most bytes that XADD puts in one block of a stream. 0 means no limit.",
	},
	{
		Name: "tcp-keepalive", Default: "300", Live: true,
		codec: seconds(func(v *Values) *time.Duration { return &v.TCPKeepAlive }),
		Help:  "Idle time before a TCP keepalive probe. 0 turns probes off.",
	},
	{
		Name: "timeout", Default: "0", Live: true,
		codec: seconds(func(v *Values) *time.Duration { return &v.Timeout }),
		Help:  "Idle time after which a client is closed, unless it is blocked, subscribed or monitoring. 0 means never.",
	},
	{
		Name: "dir", Default: "yore-data", codec: folder(),
		Help: "Data folder, locked against a second server. If it is missing, it is made, private to its owner.",
	},
	{
		Name: "ephemeral", Default: "no",
		codec: yesNo(func(v *Values) *bool { return &v.Ephemeral }),
		Help:  "Keep the data in a temporary folder that is removed at exit, in place of dir.",
	},
	{
		Name: "appendonly", Default: "yes",
		codec: yesNo(func(v *Values) *bool { return &v.AppendOnly }).
			marking(func(v *Values) *bool { return &v.given.appendOnly }).rememberingAppendOnly(),
		Help: "Write every change to the log. If this is no, there are only snapshots, and no history.",
	},
	{
		Name: "persistence-rules", Default: "yore", Unless: "redis as redis-server or with config",
		codec: oneOf(func(v *Values) *string { return &v.PersistenceRules }, "yore", RedisRules),
		Help:  "How to read appendonly and save. With yore, save has no effect. With redis, the log is off only if appendonly is not yes and save is empty, and then nothing is saved.",
	},
	{
		Name: "appendfsync", Default: "everysec", Live: true,
		codec: oneOf(func(v *Values) *string { return &v.AppendFsync }, "everysec", "always", "no"),
		Help:  "When the log is synced to disk: everysec, always (before each reply) or no (left to the system).",
	},
	{
		Name: "snapshot-interval", Default: "1h", Unless: "1m with appendonly no", Live: true,
		codec: duration(func(v *Values) *time.Duration { return &v.SnapshotInterval }).
			marking(func(v *Values) *bool { return &v.given.snapshotInterval }),
		Help: "Time between snapshots, taken only if something changed. 0 turns timed snapshots off.",
	},
	{
		Name: "history", Default: "yes", Unless: "no with appendonly no",
		codec: yesNo(func(v *Values) *bool { return &v.History }).
			marking(func(v *Values) *bool { return &v.given.history }),
		Help: "Keep the past readable. If this is no, the log is kept only for recovery.",
	},
	{
		Name: "history-retention", Default: "7d", Live: true,
		codec: duration(func(v *Values) *time.Duration { return &v.HistoryRetention }),
		Help:  "How far back history reaches. 0 means no limit.",
	},
	{
		Name: "history-max-bytes", Default: "4gb", Unless: "a tenth of the disk if that is more", Live: true,
		codec: size(func(v *Values) *int64 { return &v.HistoryMaxBytes }).
			marking(func(v *Values) *bool { return &v.given.historyMaxBytes }),
		Help: "Disk space that history may take, beside the oldest and the newest snapshot. 0 means no limit.",
	},
	{
		Name: "backup-url", codec: backupURL(),
		Help: "Where to back up snapshots and log continuously: s3://bucket/prefix or file:///path.",
	},
	{
		Name: "backup-endpoint", codec: backupEndpoint(),
		Help: "Address of a store that speaks S3, such as https://s3.example.com. Without it, AWS_ENDPOINT_URL or else Amazon S3.",
	},
	{
		Name: "backup-region", codec: backupRegion(),
		Help: "Region of the bucket. Without it, AWS_REGION, or else Amazon is asked and other stores get us-east-1.",
	},
	{
		Name: "backup-interval", Default: "1s", Live: true, codec: backupInterval(),
		Help: "Longest that a write waits before its upload starts, from 10ms to 1h.",
	},
	{
		Name: "backup-retention", Default: "30d",
		codec: duration(func(v *Values) *time.Duration { return &v.Backup.Retention }),
		Help:  "How far back the backup reaches. 0 means no limit.",
	},
	{
		Name: "backup-cache-size", Default: "64mb",
		codec: size(func(v *Values) *int64 { return &v.Backup.CacheSize }),
		Help:  "Memory for the parts of the backup that reads of the past have fetched. Less than 1mb counts as 1mb.",
	},
	{
		Name: "restore-if-empty", Default: "no",
		codec: yesNo(func(v *Values) *bool { return &v.Backup.RestoreIfEmpty }),
		Help:  "Fill a data folder that has no data from backup-url, before serving.",
	},
	{
		Name:  "history-exclude",
		codec: newCodec(Patterns, func(v *Values) *[]string { return &v.HistoryExclude }, splitWords, joinWords),
		Help:  "Keys to hide from reads of the past, CHANGES and REWIND. They stay durable. Give patterns as for KEYS, separated by spaces. The flag may be repeated.",
	},
	{
		Name: "storage-format", Default: "2", Live: true,
		codec: integer(format.V1, format.Latest, func(v *Values) *int { return &v.StorageFormat }),
		Help:  "Highest storage format to use. 1 keeps the data folder readable by releases that know only format 1, and leaves history uncompressed. A folder's format never goes down.",
	},
	{
		Name: "dbfilename", Default: "dump.rdb",
		codec: anyName(func(v *Values) *string { return &v.RedisFiles.DBFilename }),
		Help:  "Redis's RDB file in dir. It is loaded if the folder has no data of Yore's, and is never written.",
	},
	{
		Name: "appendfilename", Default: "appendonly.aof",
		codec: anyName(func(v *Values) *string { return &v.RedisFiles.AppendFilename }),
		Help:  "Redis's append-only file. It is loaded if the folder has no data of Yore's, and is never written.",
	},
	{
		Name: "appenddirname", Default: "appendonlydir",
		codec: anyName(func(v *Values) *string { return &v.RedisFiles.AppendDirname }),
		Help:  "The folder in dir where Redis 7.0 or later keeps its append-only files.",
	},
	{
		Name: "aof-load-truncated", Default: "yes", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.RedisFiles.AOFLoadTruncated }),
		Help:  "Load Redis's append-only file even if its last command or transaction is cut short.",
	},
	{
		Name: "databases", Default: "16",
		codec: integer(1, commit.MaxDatabases, func(v *Values) *int { return &v.Databases }),
		Help:  "Number of databases, from 1 to 16384. Those numbered 16 and up need storage format 2.",
	},
	{
		Name: "capacity", Default: "0", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.Capacity }),
		Help:  "Most keys held. 0 means no limit.",
	},
	{
		Name: "maxmemory", Default: "0", Live: true,
		codec: size(func(v *Values) *int64 { return &v.MaxMemory }),
		Help:  "Most memory that the data may take. 0 means no limit.",
	},
	{
		Name: "maxmemory-policy", Default: "noeviction", Unless: "allkeys-lru with a capacity", Live: true,
		codec: oneOf(func(v *Values) *string { return &v.MaxMemoryPolicy },
			"volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
			"allkeys-lru", "allkeys-lfu", "allkeys-random", "noeviction").
			marking(func(v *Values) *bool { return &v.given.policy }),
		Help: "What to evict at capacity or maxmemory: noeviction, allkeys-lru, allkeys-lfu, allkeys-random, volatile-lru, volatile-lfu, volatile-random or volatile-ttl.",
	},
	{
		Name: "default-ttl", Default: "0", Live: true,
		codec: duration(func(v *Values) *time.Duration { return &v.DefaultTTL }),
		Help:  "TTL for keys created without one; PERSIST opts out. 0 turns it off.",
	},
	{
		Name: "max-ttl", Default: "0", Live: true,
		codec: duration(func(v *Values) *time.Duration { return &v.MaxTTL }),
		Help:  "Longest TTL that can be set; a longer one is shortened. 0 means no limit.",
	},
	{
		Name: "sweep-interval", Default: "100ms", Live: true,
		codec: duration(func(v *Values) *time.Duration { return &v.SweepInterval }),
		Help:  "Time between rounds of background expiry. 0 turns it off.",
	},
	{
		Name: "replicaof", oldName: "slaveof", codec: primary().keepingReadOnly(),
		Help: `A Redis, Valkey or Yore to follow as a replica, as "host port" or host:port. REPLICAOF changes it.`,
	},
	{
		Name: "masterauth", Secret: true, Live: true, codec: primaryPassword(),
		Help: "Password for the primary.",
	},
	{
		Name: "masteruser", Live: true,
		codec: anyName(func(v *Values) *string { return &v.Replica.User }),
		Help:  "User on the primary, who needs the commands PSYNC, REPLCONF and PING. Empty is the default user.",
	},
	{
		Name: "tls-replication", Default: "no", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.Replica.TLS }),
		Help:  "Connect to the primary with TLS. Its certificate is checked against tls-ca-cert-file, or else the system's authorities.",
	},
	{
		Name: "tls-client-cert-file", Unless: "tls-cert-file",
		codec: filePath(func(v *Values) *string { return &v.Replica.TLSCertFile }),
		Help:  "The certificate to show the primary, in PEM.",
	},
	{
		Name: "tls-client-key-file", Unless: "tls-key-file",
		codec: filePath(func(v *Values) *string { return &v.Replica.TLSKeyFile }),
		Help:  "The private key of tls-client-cert-file, in PEM and without a passphrase.",
	},
	{
		Name: "repl-timeout", Default: "60", Live: true,
		codec: atLeastOneSecond(func(v *Values) *time.Duration { return &v.Replica.Timeout }),
		Help:  "Silence after which the link between a primary and a replica is dropped.",
	},
	{
		Name: "replica-announce-ip", oldName: "slave-announce-ip", Live: true,
		codec: anyName(func(v *Values) *string { return &v.Replica.AnnounceIP }),
		Help:  "Address by which the primary lists this replica. Empty is the one that it connects from.",
	},
	{
		Name: "replica-announce-port", oldName: "slave-announce-port", Default: "0", Live: true,
		codec: integer(0, math.MaxUint16, func(v *Values) *int { return &v.Replica.AnnouncePort }),
		Help:  "Port by which the primary lists this replica. 0 is the one that it listens on.",
	},
	{
		Name: "replica-announced", Default: "yes", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.Replica.Announced }),
		Help:  "Let Sentinel name this replica to its clients.",
	},
	{
		Name: "replica-priority", oldName: "slave-priority", Default: "0", Live: true,
		codec: integer(0, math.MaxInt32, func(v *Values) *int { return &v.Replica.Priority }),
		Help:  "Sentinel promotes the replica with the lowest priority, and never one with 0.",
	},
	{
		Name: "replica-serve-stale-data", oldName: "slave-serve-stale-data", Default: "yes", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.Replica.ServeStale }),
		Help:  "Answer reads while the link to the primary is down. With no, they get MASTERDOWN.",
	},
	{
		Name: "replica-read-only", oldName: "slave-read-only", Default: "yes", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.Replica.ReadOnly }).keepingReadOnly(),
		Help:  "A replica refuses clients' writes. With no, the server cannot become a replica.",
	},
	{
		Name: "repl-backlog-size", Default: "1mb", Live: true, codec: backlogSize(),
		Help: "How much of the stream to replicas is kept, so that one can resume without a full copy.",
	},
	{
		Name: "repl-ping-replica-period", oldName: "repl-ping-slave-period", Default: "10", Live: true,
		codec: atLeastOneSecond(func(v *Values) *time.Duration { return &v.Serving.PingPeriod }),
		Help:  "Time between pings to replicas. Keep it below their repl-timeout.",
	},
	{
		Name: "repl-field-deadlines", Default: "yes",
		codec: yesNo(func(v *Values) *bool { return &v.Serving.FieldDeadlines }),
		Help:  "Send replicas the deadlines of hash fields. Set no for a replica older than Redis 7.4, which then gets only the deletes.",
	},
	{
		Name: "min-replicas-to-write", oldName: "min-slaves-to-write", Default: "0", Live: true, codec: minReplicas(),
		Help: "Refuse writes while fewer replicas than this are in touch. Not in a cluster, where a write always waits for a majority.",
	},
	{
		Name: "min-replicas-max-lag", oldName: "min-slaves-max-lag", Default: "10", Live: true,
		codec: seconds(func(v *Values) *time.Duration { return &v.Serving.MaxLag }),
		Help:  "Silence after which a replica no longer counts for min-replicas-to-write. 0 turns that check off.",
	},
	{
		Name: "cluster-enabled", Default: "no",
		codec: yesNo(func(v *Values) *bool { return &v.ClusterEnabled }),
		Help:  "Be a node of a cluster. It serves no keys until yore cluster create, add-node or scale puts it in a shard.",
	},
	{
		Name: "cluster-port", Default: "0",
		codec: integer(0, math.MaxUint16, func(v *Values) *int { return &v.ClusterPort }),
		Help:  "Port for other nodes, on the addresses of bind. 0 means port plus 10000.",
	},
	{
		Name: "cluster-announce", codec: announcement(),
		Help: "Address that clients and other nodes use: host, host:port or host:port@cluster-port. The default is the first address that the node listens on.",
	},
	{
		Name: "cluster-secret", Secret: true, codec: clusterSecret(),
		Help: "Random text of 16 characters or more, the same on every node, by which nodes authenticate each other and encrypt what they send. CONFIG GET leaves it out.",
	},
	{
		Name: "tls-cluster", Default: "no",
		codec: yesNo(func(v *Values) *bool { return &v.TLSCluster }),
		Help:  "Have nodes authenticate each other with tls-cert-file and tls-ca-cert-file, in place of cluster-secret.",
	},
	{
		Name: "cluster-node-timeout", Default: "600",
		codec: integer(50, 60_000, func(v *Values) *int64 { return &v.ClusterMillis }),
		Help:  "Milliseconds that a leader may be silent before it is replaced.",
	},
	{
		Name: "busy-reply-threshold", Default: "5000", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.BusyMillis }),
		Help:  "Milliseconds after which a running script makes other clients get BUSY, and can be killed. 0 means never.",
	},
	{
		Name: "lua-time-limit", Default: "5000", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.BusyMillis }),
		Help:  "Another name for busy-reply-threshold.",
	},
	{
		Name: "slowlog-log-slower-than", Default: "10000", Live: true,
		codec: integer(-1, math.MaxInt64, func(v *Values) *int64 { return &v.SlowlogMicros }),
		Help:  "A command that takes at least this many microseconds goes into SLOWLOG. 0 logs every command, and -1 logs none.",
	},
	{
		Name: "slowlog-max-len", Default: "128", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.SlowlogMaxLen }),
		Help:  "Most commands that SLOWLOG keeps.",
	},
	{
		Name: "latency-monitor-threshold", Default: "0", Live: true,
		codec: integer(0, math.MaxInt64, func(v *Values) *int64 { return &v.LatencyMillis }),
		Help:  "A command that takes at least this many milliseconds is a spike for LATENCY. 0 turns it off.",
	},
	{
		Name: "latency-tracking", Default: "yes", Live: true,
		codec: yesNo(func(v *Values) *bool { return &v.LatencyTracking }),
		Help:  "Count commands by duration, for LATENCY HISTOGRAM and INFO latencystats.",
	},
	{
		Name: "latency-tracking-info-percentiles", Default: "50 99 99.9", Live: true,
		codec: percentiles(func(v *Values) *[]float64 { return &v.LatencyPercentiles }),
		Help:  "Percentiles that INFO latencystats gives.",
	},
	{
		Name: "trace-endpoint", Secret: true, codec: traceEndpoint(),
		Help: "OTLP/HTTP collector to send OpenTelemetry traces to, such as http://localhost:4318. Without one or OTEL_EXPORTER_OTLP_ENDPOINT, traces are off.",
	},
	{
		Name: "trace-ratio", Default: "1", codec: traceRatio(),
		Help: "Share of traces to record, from 0 to 1. A request with a traceparent header follows its caller.",
	},
	{
		Name: "loglevel", Default: "notice", Live: true, codec: logLevel(),
		Help: "Least severe message to log: debug, verbose, notice (or info), warning (or warn), error or nothing.",
	},
	{
		Name: "log-format", Default: "text",
		codec: oneOf(func(v *Values) *string { return &v.LogFormat }, "text", "logfmt", "json", "legacy"),
		Help:  "Form of the server's messages: text (or logfmt), json, or legacy for lines like Redis's.",
	},
	{
		Name:  "logfile",
		codec: filePath(func(v *Values) *string { return &v.Process.LogFile }),
		Help:  "File to append the server's messages to, in place of the terminal. It may be rotated at any time.",
	},
	{
		Name: "syslog-enabled", Default: "no",
		codec: yesNo(func(v *Values) *bool { return &v.Process.Syslog }),
		Help:  "Send the server's messages to syslog too.",
	},
	{
		Name: "syslog-ident", Default: "redis",
		codec: anyName(func(v *Values) *string { return &v.Process.SyslogIdent }),
		Help:  "The program's name in syslog.",
	},
	{
		Name: "syslog-facility", Default: "local0",
		codec: oneOf(func(v *Values) *string { return &v.Process.SyslogFacility },
			"user", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7"),
		Help: "Facility in syslog: user, or local0 to local7.",
	},
	{
		Name: "daemonize", Default: "no",
		codec: yesNo(func(v *Values) *bool { return &v.Process.Daemonize }),
		Help:  "Run in the background, unless systemd supervises the server.",
	},
	{
		Name: "pidfile", Unless: "/var/run/redis.pid with daemonize",
		codec: filePath(func(v *Values) *string { return &v.Process.PIDFile }),
		Help:  "File that holds the process ID while the server runs.",
	},
	{
		Name: "supervised", Default: "no",
		codec: oneOf(func(v *Values) *string { return &v.Process.Supervised }, "systemd", "auto", "no"),
		Help:  "Tell systemd when the server is ready and when it stops: systemd, auto (if systemd is listening) or no.",
	},
	{
		Name:  "config",
		codec: filePath(func(v *Values) *string { return &v.Process.ConfigFile }),
		Help:  "A redis.conf to read. Flags override it, and it overrides the environment and .env.",
	},
}
