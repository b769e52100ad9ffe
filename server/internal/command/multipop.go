package command

// A multiPop is the arguments of LMPOP or ZMPOP.
type multiPop struct {
	keys   [][]byte
	second bool // the end is the one with the second name
	count  int
}

// parseMultiPop reads "numkeys key [key ...] end [COUNT count]", where end is
// first or second.
func parseMultiPop(args [][]byte, first, second string) (p multiPop, err error) {
	n, err := parseCountFrom(args[0], 1, "ERR numkeys should be greater than 0")
	if err != nil {
		return p, err
	}
	if n > len(args)-2 {
		return p, errSyntax
	}
	end, options := args[1+n], args[2+n:]
	p = multiPop{keys: args[1 : 1+n], second: isWord(end, second), count: 1}
	if !p.second && !isWord(end, first) {
		return p, errSyntax
	}
	if len(options) >= 2 && isWord(options[0], "COUNT") {
		p.count, err = parseCountFrom(options[1], 1, "ERR count should be greater than 0")
		options = options[2:]
	}
	if err == nil && len(options) > 0 {
		err = errSyntax
	}
	return p, err
}
