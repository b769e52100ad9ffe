package httpapi

import "net/http"

// argv makes a command of words that are known to be text.
func argv(words ...string) [][]byte {
	args := make([][]byte, len(words))
	for i, w := range words {
		args[i] = []byte(w)
	}
	return args
}

func (x *exchange) do(args ...[]byte) (reply, error) { return x.visitor.Do(args...) }

func runCommand(x *exchange) error {
	b, err := x.body("args")
	if err != nil {
		return err
	}
	args, err := b.words("args")
	if err != nil {
		return err
	}
	if len(args) == 0 {
		return badRequest("args must start with the name of a command")
	}
	return x.sendResult(args)
}

func (x *exchange) sendResult(args [][]byte) error {
	r, err := x.do(args...)
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, append(r.appendJSON(append(x.buf, `{"result":`...)), '}'))
}
