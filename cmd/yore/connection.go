package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"strings"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/cmd/yore/internal/config"
	"github.com/yoredb/yore/cmd/yore/internal/transfer"
)

// connectionFlags choose a server, together with the settings.
type connectionFlags struct {
	urlFlag         string // the name of the flag for url; "url" unless it is set
	url, host, user string
	db              int
}

// clientUsage says what the server's settings mean to its client.
var clientUsage = map[string]string{
	"port":             "TCP port.",
	"unixsocket":       "Unix socket to connect to.",
	"requirepass":      "Sign in with this password. YORE_REQUIREPASS keeps it out of the list of processes.",
	"tls-port":         "Connect to this port, with TLS.",
	"tls-cert-file":    "Certificate to show, in PEM. A server that shows the same one is trusted.",
	"tls-ca-cert-file": "Authorities to trust in place of the system's, in PEM.",
	"tls-auth-clients": "Unless this is yes, no certificate is shown.",
}

// configure gives cmd the flags and the settings that choose a server, and makes it call run.
func (c *connectionFlags) configure(cmd *cobra.Command, dbUsage string, run func(*config.Config) error) {
	cmd.Annotations = cli.Shorthands{"port": "p", "requirepass": "a"}
	flags := cmd.Flags()
	c.urlFlag = cmp.Or(c.urlFlag, "url")
	flags.StringVarP(&c.url, c.urlFlag, "u", "", "Use the server at this `URL` in place of the one that the settings describe.")
	cli.AddCertificateFlags(cmd, c.urlFlag, "--"+c.urlFlag)
	flags.StringVarP(&c.host, "host", "h", "", "Use the server at this `address` in place of the first one in bind.")
	flags.StringVar(&c.user, "user", "", "Sign in as this ACL `user`.")
	flags.IntVarP(&c.db, "db", "n", 0, dbUsage)
	cli.Configure(cmd, run, cli.LocalSettings...)
	flags.Bool("help", false, "Show this help.") // without -h, which is the host
	for name, usage := range clientUsage {
		cmd.Flag(name).Usage = usage
	}
}

// options returns how to reach the server that was chosen.
func (c *connectionFlags) options(cmd *cobra.Command, cfg *config.Config) (redis.Options, error) {
	flags := cmd.Flags()
	if flags.Changed(c.urlFlag) && flags.Changed("host") {
		return redis.Options{}, errors.New("--host does not go with a URL, which says all about the server")
	}
	if strings.Count(c.host, ":") == 1 || transfer.IsURL(c.host) {
		return redis.Options{}, errors.New("--host takes a name or an address alone: give the port with --port, or a URL with --" + c.urlFlag)
	}
	options, err := cli.Choose(cmd, cfg, c.urlFlag, strings.Trim(c.host, "[]"))
	if flags.Changed("user") {
		options.Username = c.user
	}
	if flags.Changed("db") {
		options.DB = c.db
	}
	return options, err
}

// localTLS returns how to reach any host of a cluster with the certificates of the settings.
func localTLS(cmd *cobra.Command, cfg *config.Config) func(host string) (*tls.Config, error) {
	return func(host string) (*tls.Config, error) {
		options, err := cli.Local(cmd, cfg, host)
		return options.TLSConfig, err
	}
}
