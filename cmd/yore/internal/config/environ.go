package config

import (
	"regexp"
	"strings"

	"github.com/yoredb/yore/internal/settings"
)

const (
	prefix      = "YORE_"
	envFileName = prefix + "ENV_FILE"
)

// fallbacks gives the second variable name that some settings have.
var fallbacks = map[string]string{"port": "TCP_PORT", "http-port": "HTTP_PORT", "capacity": "CAPACITY", "maxmemory": "MEMORY"}

type variable struct{ value, origin string }

// variables holds those of one source that are meant for Yore, by upper-case name.
type variables map[string]variable

func settingFor(name string) *settings.Setting {
	for _, s := range settings.Known() {
		if name == s.Env() || (name != "" && name == fallbacks[s.Name]) {
			return s
		}
	}
	return nil
}

func meantForYore(name string) bool {
	return strings.HasPrefix(name, prefix) || settingFor(name) != nil
}

func fromEnviron(environ []string) variables {
	vars := variables{}
	for _, entry := range environ {
		name, value, _ := strings.Cut(entry, "=")
		upper := strings.ToUpper(name)
		// A lower-case "memory" in the environment is some other program's.
		if !strings.HasPrefix(upper, prefix) && settingFor(name) == nil {
			continue
		}
		if _, seen := vars[upper]; injected(upper, value) || (seen && name != upper) {
			continue
		}
		vars[upper] = variable{value, "environment " + name}
	}
	return vars
}

var (
	serviceName = regexp.MustCompile(`_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)$`)
	serviceURL  = regexp.MustCompile(`^(tcp|udp|sctp)://`)
)

// injected recognises the variables that Kubernetes gives every pod for each
// service in its namespace: a service named yore yields YORE_PORT=tcp://….
func injected(name, value string) bool {
	return serviceName.MatchString(name) || (strings.HasSuffix(name, "_PORT") && serviceURL.MatchString(value))
}
