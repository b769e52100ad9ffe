// Package config gathers settings from flags, a redis.conf, the environment and a .env file,
// in that order of precedence, and remembers where each came from.
//
// No error or warning from this package contains a secret.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/settings/redisconf"
)

// Sources is what a process was started with.
type Sources struct {
	Flags   map[string]string // by setting name; only those that were given
	Environ []string          // as from os.Environ
	EnvFile string            // from --env-file; if empty, YORE_ENV_FILE or else an optional .env
}

// Config is the outcome of Load.
type Config struct {
	Values   settings.Values
	Given    map[string]string // by setting name; settings.Parse turns it into Values
	Warnings []string
	Places   map[string]string // of the settings that directives gave, such as "redis.conf line 3"

	origins map[string]string
}

// Origin says where a setting's value came from, such as "flag --port".
func (c *Config) Origin(name string) string {
	if origin, ok := c.origins[name]; ok {
		return origin
	}
	return "default"
}

// Load merges and checks the sources.
func Load(src Sources) (*Config, error) {
	env := fromEnviron(src.Environ)
	path := src.EnvFile
	if path == "" {
		path = env[envFileName].value
	}
	file, warnings, err := readEnvFile(path)
	if err != nil {
		return nil, err
	}

	c := newConfig()
	c.Warnings = warnings
	for name, value := range src.Flags {
		c.offer(settings.Lookup(name), variable{value, "flag --" + name})
	}
	conf := redisconf.Source{File: cmp.Or(src.Flags["config"], configFileIn(env, file))}
	if err := c.offerRedis(conf, nil); err != nil {
		return nil, err
	}
	if err := c.offerVariables(env, file); err != nil {
		return nil, err
	}
	if conf.File != "" {
		c.offerRedisRules()
	}
	if err := c.parse(); err != nil {
		return nil, err
	}
	return c, nil
}

func newConfig() *Config {
	return &Config{Given: map[string]string{}, Places: map[string]string{}, origins: map[string]string{}}
}

func (c *Config) offerVariables(env, file variables) error {
	delete(env, envFileName)
	var implied variable
	for _, vars := range []variables{env, file} {
		if err := c.merge(vars); err != nil {
			return err
		}
		if memory, ok := vars["MEMORY"]; ok && c.origins["maxmemory"] == memory.origin {
			implied = variable{"allkeys-lru", memory.origin}
		}
	}
	if implied.value != "" {
		c.offer(settings.Lookup("maxmemory-policy"), implied)
	}
	return nil
}

// parse fills in Values.
func (c *Config) parse() (err error) {
	c.Values, err = settings.Parse(c.Given)
	if bad, ok := errors.AsType[*settings.Error](err); ok {
		err = fmt.Errorf("%s: %w", c.Origin(bad.Name), err)
	}
	return err
}

// has reports whether a setting has been given, under any of its names.
func (c *Config) has(name string) bool {
	for given := range c.Given {
		if settings.Canonical(given) == settings.Canonical(name) {
			return true
		}
	}
	return false
}

// merge offers one source's variables, own names before fallback names. An
// empty variable counts as unset, so it cannot switch off a password that a
// weaker source gives.
func (c *Config) merge(vars variables) error {
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		if settingFor(name) == nil {
			return fmt.Errorf("%s: unknown setting (yore serve --help lists them)", vars[name].origin)
		}
	}
	for _, s := range settings.Known() {
		for _, name := range []string{s.Env(), fallbacks[s.Name]} {
			if v := vars[name]; v.value != "" {
				c.offer(s, v)
			}
		}
	}
	return nil
}

// offer takes a value unless a stronger source has already given one.
func (c *Config) offer(s *settings.Setting, v variable) {
	if c.has(s.Name) {
		return
	}
	if !s.Secret {
		v.value = strings.TrimSpace(v.value)
	}
	if s.Kind() == settings.YesNo {
		switch strings.ToLower(v.value) {
		case "true", "on", "1":
			v.value = "yes"
		case "false", "off", "0":
			v.value = "no"
		}
	}
	c.Given[s.Name], c.origins[s.Name] = v.value, v.origin
}
