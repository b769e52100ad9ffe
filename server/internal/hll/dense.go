package hll

// The dense form gives each register six bits, from the low end of each byte, so
// that four registers fill three bytes:
//
//	bbaaaaaa ccccbbbb ddddddcc
const (
	rankBits  = 6
	rankMask  = 1<<rankBits - 1
	denseSize = registers * rankBits / 8
)

// denseFour returns the group of four that holds a register, the first one lowest.
func denseFour(body []byte, index int) uint32 {
	b := body[index/4*3:][:3]
	return uint32(b[0]) | uint32(b[1])<<8 | uint32(b[2])<<16
}

func denseRank(body []byte, index int) uint8 {
	return uint8(denseFour(body, index)>>(index%4*rankBits)) & rankMask
}

func setDenseRank(body []byte, index int, rank uint8) {
	shift := index % 4 * rankBits
	four := denseFour(body, index)&^(rankMask<<shift) | uint32(rank)<<shift
	b := body[index/4*3:][:3]
	b[0], b[1], b[2] = byte(four), byte(four>>8), byte(four>>16)
}
