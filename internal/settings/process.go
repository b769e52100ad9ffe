package settings

// Process holds the settings on which the yore program acts, and an embedded server does not.
type Process struct {
	ConfigFile string // "": none
	Daemonize  bool
	Supervised string // "no", "systemd" or "auto"
	PIDFile    string

	LogFile        string // "": the terminal
	Syslog         bool
	SyslogIdent    string
	SyslogFacility string // "user", or "local0" to "local7"
}
