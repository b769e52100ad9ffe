package settings

// A UseError reports a valid setting that the server cannot start with. Its text is that of Err.
type UseError struct {
	Name string
	Err  error
}

func (e *UseError) Error() string { return e.Err.Error() }
func (e *UseError) Unwrap() error { return e.Err }

// CannotUse marks an error as caused by the named setting. It returns nil for nil.
func CannotUse(name string, err error) error {
	if err == nil {
		return nil
	}
	return &UseError{name, err}
}
