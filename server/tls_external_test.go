//go:build external

package server

import (
	"os/exec"
	"testing"
)

func TestRedisCLIOverTLS(t *testing.T) {
	r := newTLSRig(t, nil)
	r.start()
	expect(t, r.dial(), "OK", "ACL", "SETUSER", "ann", "on", ">pw", "+acl|whoami")
	out, err := exec.Command("redis-cli", "-h", "127.0.0.1", "-p", r.port, "--tls", "--cacert", r.authority.CertFile,
		"--cert", r.client.CertFile, "--key", r.client.KeyFile,
		"--user", "ann", "--pass", "pw", "--no-auth-warning", "ACL", "WHOAMI").CombinedOutput()
	if err != nil || string(out) != "ann\n" {
		t.Errorf("redis-cli printed %q, %v", out, err)
	}
}
