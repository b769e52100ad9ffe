package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// A source is where credentials come from. Its value names it in errors.
type source string

const (
	fromKeys         source = "AWS_ACCESS_KEY_ID"
	fromProfile      source = "the AWS profile"
	fromGivenRole    source = "the container's role"
	fromInstanceRole source = "the instance's role, the last resort without AWS_ACCESS_KEY_ID or an AWS profile"
)

var (
	roleVariables = []string{"AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_CREDENTIALS_FULL_URI"}
	// profileKeys make a profile a source of credentials, rather than only of a region or the like.
	profileKeys = []string{"aws_access_key_id", "aws_secret_access_key", "credential_process", "sso_role_name", "role_arn"}
)

// chooseSource reads the environment and the profile files, and contacts nothing. The instance's
// role is of use only with Amazon, so its token is never sent to another endpoint.
func chooseSource(env func(string) string, onAmazon bool) (source, error) {
	id, secret := env("AWS_ACCESS_KEY_ID"), env("AWS_SECRET_ACCESS_KEY")
	if id != "" && secret != "" {
		return fromKeys, nil
	}
	if id != "" || secret != "" {
		return "", errors.New("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set: set both")
	}
	profile := env("AWS_PROFILE")
	found, err := hasProfile(env, cmp.Or(profile, "default"))
	switch {
	case err != nil:
		return "", err
	case found:
		return fromProfile, nil
	case profile != "":
		return "", fmt.Errorf("AWS_PROFILE names %q, which has no credentials in the AWS credentials or config file", profile)
	case slices.ContainsFunc(roleVariables, func(name string) bool { return env(name) != "" }):
		return fromGivenRole, nil
	case onAmazon && !strings.EqualFold(env("AWS_EC2_METADATA_DISABLED"), "true"):
		return fromInstanceRole, nil
	}
	return "", errors.New("no credentials for the backup: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, in the environment (not in .env)")
}

// hasProfile reports whether the credentials file or the config file gives a profile credentials.
func hasProfile(env func(string) string, profile string) (found bool, _ error) {
	home := cmp.Or(env("HOME"), env("USERPROFILE"))
	for _, file := range []struct{ variable, name string }{{"AWS_SHARED_CREDENTIALS_FILE", "credentials"}, {"AWS_CONFIG_FILE", "config"}} {
		path := env(file.variable)
		if path == "" && home != "" {
			path = filepath.Join(home, ".aws", file.name)
		}
		parsed, err := ini.Load(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
			return false, fmt.Errorf("cannot read the AWS %s file: %w", file.name, err)
		}
		if err != nil {
			return false, fmt.Errorf("%s is not a valid AWS %s file", path, file.name) // err quotes the line
		}
		for _, section := range []string{profile, "profile " + profile} {
			found = found || slices.ContainsFunc(profileKeys, parsed.Section(section).HasKey)
		}
	}
	return found, nil
}

// credentials returns the source's keys, which it fetches at the first request and before they expire.
func (s source) credentials(env func(string) string) *credentials.Credentials {
	switch s {
	case fromKeys:
		return credentials.NewStaticV4(env("AWS_ACCESS_KEY_ID"), env("AWS_SECRET_ACCESS_KEY"), env("AWS_SESSION_TOKEN"))
	case fromProfile:
		return credentials.New(namedProvider{&credentials.FileAWSCredentials{}, s})
	default:
		return credentials.New(namedProvider{&credentials.IAM{}, s})
	}
}

// A namedProvider says in its errors which source failed, and never lets a request go unsigned.
type namedProvider struct {
	credentials.Provider
	source source
}

func (p namedProvider) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	value, err := p.Provider.RetrieveWithCredContext(cc)
	if ini.IsErrDelimiterNotFound(err) || ini.IsErrEmptyKeyName(err) {
		err = errors.New("its file is no longer valid") // err quotes the line
	}
	if err == nil && value.AccessKeyID == "" {
		err = fmt.Errorf("%w: it has no keys, and role_arn is not supported", objstore.ErrRefused)
	}
	if err != nil {
		return credentials.Value{}, fmt.Errorf("cannot get credentials from %s: %w", p.source, err)
	}
	return value, nil
}
