package datadir

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/yoredb/yore/internal/codec/format"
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
	keys, ok := decodeForgetBacklog(record)
	if !ok {
		return nil, true, fmt.Errorf("%s in %s is damaged: remove it, and repeat any FORGET that has not reached the backup", ForgetBacklogName, d.Path)
	}
	return keys, true, nil
}

func decodeForgetBacklog(record []byte) ([]ForgottenKey, bool) {
	var backlog forgetBacklog
	_, ok := format.OpenLine(record)
	ok = ok && json.Unmarshal(record, &backlog) == nil
	return backlog.Keys, ok
}

// WriteForgetBacklog durably replaces the list, which may be empty.
func (d *Dir) WriteForgetBacklog(keys []ForgottenKey) error {
	record, err := json.Marshal(forgetBacklog{keys})
	if err != nil {
		return err
	}
	if err := d.writeRecord(ForgetBacklogName, format.SealLine(bytes.TrimSuffix(record, []byte("}")), 0)); err != nil {
		return err
	}
	return d.Sync()
}
