package settings

import (
	"fmt"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// Backup holds the settings of continuous backup.
type Backup struct {
	URL       string // "": no backup
	Endpoint  string
	Region    string
	Interval  time.Duration
	Retention time.Duration
	CacheSize int64

	RestoreIfEmpty bool
}

// urlKind is the Kind of a URL. It may hold a password, so errors do not repeat it.
const urlKind = "URL"

// The bounds of backup-interval.
const (
	minBackupInterval = 10 * time.Millisecond
	maxBackupInterval = time.Hour
)

// address is the codec of a URL that may be empty. It keeps the spelling that parse gives.
func address[T fmt.Stringer](field func(*Values) *string, parse func(string) (T, error)) codec {
	return newCodec(urlKind, field, func(text string) (string, *fault) {
		if text == "" {
			return "", nil
		}
		u, err := parse(text)
		if err != nil {
			return "", &fault{reason: err.Error()}
		}
		return u.String(), nil
	}, same)
}

func backupURL() codec {
	return address(func(v *Values) *string { return &v.Backup.URL }, objstore.ParseURL)
}

func backupEndpoint() codec {
	return address(func(v *Values) *string { return &v.Backup.Endpoint }, objstore.ParseEndpoint)
}

func backupRegion() codec {
	parse := func(text string) (string, *fault) {
		if text != "" && (strings.Contains(text, "/") || objstore.CheckName(text) != nil) {
			return "", &fault{reason: "argument must be a region such as eu-west-1"}
		}
		return text, nil
	}
	return newCodec("name", func(v *Values) *string { return &v.Backup.Region }, parse, same)
}

func backupInterval() codec {
	parse := func(text string) (time.Duration, *fault) {
		d, f := parseDuration(text)
		if f == nil && (d < minBackupInterval || d > maxBackupInterval) {
			f = &fault{reason: "argument must be between 10ms and 1h"}
		}
		return d, f
	}
	return newCodec("duration", func(v *Values) *time.Duration { return &v.Backup.Interval }, parse, formatDuration)
}

// checkBackup refuses a backup that the other settings leave nothing to ship.
func (v *Values) checkBackup() error {
	if v.Backup.URL != "" && !v.AppendOnly {
		return Lookup("backup-url").refuse(v.Backup.URL, &fault{reason: "backup ships the log, which is off: set appendonly yes"})
	}
	return nil
}
