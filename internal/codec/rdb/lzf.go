package rdb

// expand appends the size bytes that LZF compressed into src, which is a series of
// literal runs and references to earlier output:
//
//	000lllll byte…              l+1 bytes as they are
//	lllddddd dddddddd           l+2 bytes from d+1 back
//	111ddddd llllllll dddddddd  l+9 bytes from d+1 back
//
// dst grows only as output is made, and so by at most 88 times the length of src.
func expand(dst, src []byte, size int) ([]byte, bool) {
	start := len(dst)
	for len(src) > 0 && len(dst)-start < size {
		control := int(src[0])
		src = src[1:]
		if control < 1<<5 {
			if control >= len(src) {
				return dst, false
			}
			dst, src = append(dst, src[:control+1]...), src[control+1:]
			continue
		}
		n := control>>5 + 2
		if n == 9 && len(src) > 0 {
			n, src = n+int(src[0]), src[1:]
		}
		if len(src) == 0 {
			return dst, false
		}
		from := len(dst) - (control&0x1f<<8 | int(src[0])) - 1
		if src = src[1:]; from < start {
			return dst, false
		}
		// A reference may overlap its own output, which then repeats.
		for n > 0 {
			step := min(n, len(dst)-from)
			dst, n = append(dst, dst[from:from+step]...), n-step
		}
	}
	return dst, len(src) == 0 && len(dst)-start == size
}
