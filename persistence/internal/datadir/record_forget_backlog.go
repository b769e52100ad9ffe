package datadir

import (
	"fmt"
)

// ForgetBacklogName is the file that lists the forgotten keys which the backup may still hold.
const ForgetBacklogName = "backup-forget.json"

// A ForgottenKey is a key with the time up to which it is forgotten.
type ForgottenKey struct {
	DB   int    `json:"db"`
	Key  []byte `json:"key"`
	Time int64  `json:"time"`
}

type forgetBacklog struct {
	Keys []ForgottenKey `json:"keys"`
}

// ReadForgetBacklog returns what WriteForgetBacklog wrote. backedUp says whether the folder has that
// file or a BackupLink, and so whether a backup may hold its keys.
func (d *Dir) ReadForgetBacklog() (keys []ForgottenKey, backedUp bool, err error) {
	record, err := d.readRecord(ForgetBacklogName)
	if err != nil {
		return nil, false, err
	}
	if record == nil {
		link, err := d.readRecord(BackupLinkName)
		return nil, link != nil, err
	}
	backlog, ok := decodeSealed[forgetBacklog](record)
	if !ok {
		return nil, true, fmt.Errorf("%s in %s is damaged: remove it, and repeat any FORGET that has not reached the backup", ForgetBacklogName, d.Path)
	}
	return backlog.Keys, true, nil
}

// WriteForgetBacklog durably replaces the list, which may be empty.
func (d *Dir) WriteForgetBacklog(keys []ForgottenKey) error {
	return writeSealed(d, ForgetBacklogName, forgetBacklog{keys})
}
