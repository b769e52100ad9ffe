package settings

import "strings"

// RedisFiles says where in the data folder Redis kept its data, and how to read it.
type RedisFiles struct {
	DBFilename       string
	AppendFilename   string
	AppendDirname    string
	AOFLoadTruncated bool
}

// AppendOnlyGiven reports whether appendonly was set, rather than left to its default.
func (v *Values) AppendOnlyGiven() bool { return v.given.appendOnly }

// baseName is the codec of a name inside the data folder.
func baseName(field func(*Values) *string) codec {
	parse := func(text string) (string, *fault) {
		if strings.ContainsAny(text, `/\`) {
			return "", &fault{reason: "argument can't be a path, just a name"}
		}
		return text, nil
	}
	return newCodec("name", field, parse, same)
}
