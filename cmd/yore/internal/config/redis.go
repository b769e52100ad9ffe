package config

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/settings/redisconf"
)

// redisServerDefaults replace Yore's own under the name redis-server.
var redisServerDefaults = map[string]string{"dir": ".", "bind": "* -::*", "log-format": "legacy"}

// LoadRedisServer is Load for the arguments of redis-server. It reads only what is plainly meant for Yore
// from the environment, and no .env unless one is named: Redis often runs beside an application whose
// HTTP_PORT is its own.
func LoadRedisServer(args, environ []string, stdin io.Reader) (*Config, error) {
	env := fromEnviron(environ)
	for _, name := range fallbacks {
		delete(env, name)
	}
	c := newConfig()
	var file variables
	if path := env[envFileName].value; path != "" {
		var err error
		if file, c.Warnings, err = readEnvFile(path); err != nil {
			return nil, err
		}
	}
	src := redisconf.FromArguments(args)
	if src.File == "" {
		src.File = configFileIn(env, file)
	}
	if err := c.offerRedis(src, stdin); err != nil {
		return nil, err
	}
	if err := c.offerVariables(env, file); err != nil {
		return nil, err
	}
	for name, value := range redisServerDefaults {
		c.offer(settings.Lookup(name), variable{value, "default"})
	}
	c.offerRedisRules()
	if err := c.parse(); err != nil {
		return nil, err
	}
	return c, nil
}

// configFileIn returns the redis.conf that the first of the sources names, or "".
func configFileIn(sources ...variables) string {
	for _, vars := range sources {
		if path := vars[settings.Lookup("config").Env()].value; path != "" {
			return path
		}
	}
	return ""
}

// offerRedis offers what directives give. Their values are exact, so nothing is trimmed or respelt.
func (c *Config) offerRedis(src redisconf.Source, stdin io.Reader) error {
	conf, err := redisconf.Read(src, stdin)
	if err != nil {
		return err
	}
	for name, v := range conf.Settings {
		if !c.has(name) {
			c.Given[name], c.origins[name] = v.Text, v.Place
			c.Places[name] = v.Place
		}
	}
	if src.File == "" {
		return nil
	}
	if c.Given["config"], err = filepath.Abs(src.File); err != nil {
		return fmt.Errorf("cannot find %s: %w", src.File, err)
	}
	return nil
}

// offerRedisRules reads appendonly as Redis's users mean it, unless it was given in one of Yore's own ways.
func (c *Config) offerRedisRules() {
	if !c.has("appendonly") || c.Places["appendonly"] != "" {
		c.offer(settings.Lookup("persistence-rules"), variable{settings.RedisRules, "default"})
	}
}

// Locate adds to an error of the start the place of the directive that caused it, if one did.
func (c *Config) Locate(err error) error {
	if use, ok := errors.AsType[*settings.UseError](err); ok && c.Places[use.Name] != "" {
		return fmt.Errorf("%s: %s: %w", c.Places[use.Name], use.Name, err)
	}
	return err
}
