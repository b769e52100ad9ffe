// Package hash is to be written.
package hash

import "github.com/yoredb/yore/internal/value"

// Type is this package's value.Type.
var Type value.Type
