package command

// A MultiPop is the arguments of LMPOP or ZMPOP.
type MultiPop struct {
	Keys   [][]byte
	Second bool // the end is the one with the second name
	Count  int
}

// ParseMultiPop reads "numkeys key [key ...] end [COUNT count]", where end is
// first or second.
func ParseMultiPop(args [][]byte, first, second string) (p MultiPop, err error) {
	n, err := ParseCountFrom(args[0], 1, "ERR numkeys should be greater than 0")
	if err != nil {
		return p, err
	}
	if n > len(args)-2 {
		return p, ErrSyntax
	}
	end, options := args[1+n], args[2+n:]
	p = MultiPop{Keys: args[1 : 1+n], Second: IsWord(end, second), Count: 1}
	if !p.Second && !IsWord(end, first) {
		return p, ErrSyntax
	}
	if len(options) >= 2 && IsWord(options[0], "COUNT") {
		p.Count, err = ParseCountFrom(options[1], 1, "ERR count should be greater than 0")
		options = options[2:]
	}
	if err == nil && len(options) > 0 {
		err = ErrSyntax
	}
	return p, err
}
