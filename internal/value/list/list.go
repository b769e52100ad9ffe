// Package list is to be written.
package list

import "github.com/yoredb/yore/internal/value"

// Type is this package's value.Type.
var Type value.Type
