// Package resp is Redis's wire protocol, as Yore's server speaks it.
package resp

import "github.com/yoredb/yore/internal/codec/resp"

type (
	Writer        = resp.Writer
	Framer        = resp.Framer
	ProtocolError = resp.ProtocolError
)

const LargeSize = resp.LargeSize
