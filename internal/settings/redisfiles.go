package settings

// RedisFiles says where in the data folder Redis kept its data, and how to read it.
type RedisFiles struct {
	DBFilename       string
	AppendFilename   string
	AppendDirname    string
	AOFLoadTruncated bool

	appendOnly bool
}

// GivenAppendOnly returns appendonly as the user set it, whatever other settings have made of it
// since. That tells which of its files Redis loaded.
func (v *Values) GivenAppendOnly() (on, given bool) {
	return v.RedisFiles.appendOnly, v.given.appendOnly
}

// rememberingAppendOnly returns a codec that also records the value for GivenAppendOnly.
func (c codec) rememberingAppendOnly() codec {
	set := c.set
	c.set = func(v *Values, text string) *fault {
		f := set(v, text)
		if f == nil {
			v.RedisFiles.appendOnly = v.AppendOnly
		}
		return f
	}
	return c
}
