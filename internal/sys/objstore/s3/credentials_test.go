package s3

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// Only the choice is tested: nothing here fetches credentials or makes a client.
func TestChoiceOfCredentials(t *testing.T) {
	const keys = "aws_access_key_id = id\naws_secret_access_key = hunter2\n"
	for _, c := range []struct {
		env, credentials, config string
		elsewhere                bool // the store is not Amazon's
		want                     source
		wantErr                  string
	}{
		{env: "AWS_ACCESS_KEY_ID=id AWS_SECRET_ACCESS_KEY=hunter2 AWS_PROFILE=p AWS_WEB_IDENTITY_TOKEN_FILE=f", want: fromKeys},
		{env: "AWS_SECRET_ACCESS_KEY=hunter2", credentials: "[default]\n" + keys, wantErr: "set both"},
		{env: "AWS_ACCESS_KEY_ID=id", wantErr: "set both"},
		{credentials: "[default]\n" + keys, want: fromProfile},
		{credentials: "[default]\naws_access_key_id = half", want: fromProfile},
		{env: "AWS_PROFILE=p", config: "[profile p]\ncredential_process = get keys", want: fromProfile},
		{env: "AWS_PROFILE=typo AWS_WEB_IDENTITY_TOKEN_FILE=f", credentials: "[default]\n" + keys, wantErr: `"typo"`},
		{credentials: "[default]\nhunter2\n", wantErr: "not a valid AWS credentials file"},
		{env: "AWS_WEB_IDENTITY_TOKEN_FILE=f", elsewhere: true, want: fromGivenRole},
		{env: "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI=/v2", credentials: "[other]\n" + keys, want: fromGivenRole},
		{config: "[default]\nregion = eu-west-1\ns3 =\n  addressing_style = path\n", want: fromInstanceRole},
		{env: "HOME=", want: fromInstanceRole},
		{env: "AWS_EC2_METADATA_DISABLED=True", wantErr: "no credentials"},
		{elsewhere: true, wantErr: "no credentials"},
	} {
		env := map[string]string{"HOME": t.TempDir()}
		for name, text := range map[string]string{"credentials": c.credentials, "config": c.config} {
			path := filepath.Join(env["HOME"], ".aws", name)
			if text == "" {
				continue
			}
			if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		for entry := range strings.FieldsSeq(c.env) {
			name, value, _ := strings.Cut(entry, "=")
			env[name] = value
		}
		got, err := chooseSource(func(name string) string { return env[name] }, !c.elsewhere)
		if got != c.want || err != nil && (!strings.Contains(err.Error(), c.wantErr) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%+v gave %q and %v", c, got, err)
		}
	}
}

func TestASourceWithoutKeysIsRefused(t *testing.T) {
	_, err := namedProvider{&credentials.Static{}, fromProfile}.RetrieveWithCredContext(nil)
	if !errors.Is(err, objstore.ErrRefused) || !strings.Contains(err.Error(), "the AWS profile") {
		t.Fatalf("got %v", err)
	}
}
