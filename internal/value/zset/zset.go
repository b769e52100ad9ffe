// Package zset is to be written.
package zset

import "github.com/yoredb/yore/internal/value"

// Type is this package's value.Type.
var Type value.Type
