package lua

import glua "github.com/yuin/gopher-lua"

// The syntax tree. Names are already resolved, and sugar such as
// "function a.b:c()" is already spelled out.
type (
	expr any
	stmt any
)

type (
	constantExpr struct{ value glua.LValue }
	varargExpr   struct{}
	parenExpr    struct{ inner expr }
	globalExpr   struct {
		name        string
		index, line int // index is the name's place among the chunk's globals
	}
	indexExpr struct {
		object, key expr
		line        int
		shortcut    *globalExpr // reads the same in one instruction; may be nil
	}
	callExpr struct {
		callee expr // the receiver, if there is a method
		method string
		args   []expr
		line   int
	}
	// operatorExpr has one operand or two; ".." has a whole chain.
	operatorExpr struct {
		operator string
		operands []expr
		line     int
	}
	tableExpr struct{ fields []field }
	field     struct {
		key, value expr // key is nil in the list part
		line       int
	}
)

// variable is a local variable, and the expression that names it.
type variable struct {
	name     string
	owner    *function
	captured bool // by an inner function
	assigned bool // after its declaration
	register int  // in owner's frame, once code is generated
}

// boxed reports whether the variable lives in a gopher-lua table of one element.
//
// Any error makes gopher-lua cut every closure on the stack off from the
// variables that it shares, even if pcall catches the error. So closures share
// no registers: each copies what it captures, and a variable that can change
// afterwards is a box, which they copy instead.
func (v *variable) boxed() bool { return v.captured && v.assigned }

// function is a function's body, and the expression that makes a closure of it.
type function struct {
	parent   *function
	params   []*variable
	vararg   bool
	usesDots bool
	arg      *variable // the extra arguments as a table, or nil if the body usesDots
	upvalues []*variable
	body     []stmt
	line     int
}

type (
	localStmt struct {
		vars   []*variable
		values []expr
	}
	localFunctionStmt struct {
		name *variable
		fn   *function
	}
	assignStmt struct {
		targets, values []expr
		line            int
	}
	doStmt struct{ body []stmt }
	ifStmt struct {
		clauses   []clause
		otherwise []stmt
	}
	clause struct {
		condition expr
		body      []stmt
	}
	whileStmt  clause
	repeatStmt clause
	forStmt    struct {
		numeric bool
		vars    []*variable
		values  []expr
		body    []stmt
		line    int
	}
	returnStmt struct{ values []expr }
	breakStmt  struct{}
)
