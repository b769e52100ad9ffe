//go:build !unix

package logs

import "errors"

func openSyslog(_, _ string) (sendFunc, error) { return nil, errors.New("this system has no syslog") }
