package lua

import (
	"fmt"

	glua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

// syntaxError unwinds the compiler. Compile adds the name of the chunk.
type syntaxError struct {
	line    int
	message string
}

func reject(line int, format string, args ...any) {
	panic(syntaxError{line, fmt.Sprintf(format, args...)})
}

// Compile turns source into a function that any number of VMs may share.
// Errors, here and at run time, begin with "chunkName:line:".
func Compile(chunkName string, source []byte) (proto *glua.FunctionProto, err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case syntaxError:
			err = fmt.Errorf("%s:%d: %s", chunkName, r.line, r.message)
		default:
			panic(r)
		}
	}()
	main, globals := parse(string(source))
	blank, err := blankProto(chunkName, globals)
	if err != nil {
		return nil, err
	}
	return generate(main, blank), nil
}

// blankProto returns a function without code in which OP_GETGLOBAL i reads
// globals[i]. The VM takes those names from a private field, which only
// gopher-lua's own compiler fills and a copy of the struct keeps.
func blankProto(chunkName string, globals map[string]int) (*glua.FunctionProto, error) {
	mentions := make([]ast.Stmt, len(globals))
	for name, i := range globals {
		mentions[i] = &ast.FuncCallStmt{Expr: &ast.FuncCallExpr{Func: &ast.IdentExpr{Value: name}}}
	}
	proto, err := glua.Compile(mentions, chunkName)
	if err != nil {
		return nil, err
	}
	proto.Code, proto.Constants, proto.FunctionPrototypes = nil, nil, nil
	proto.DbgSourcePositions, proto.DbgLocals, proto.DbgCalls, proto.DbgUpvalues = nil, nil, nil, nil
	return proto, nil
}
