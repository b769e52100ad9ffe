package httpapi

import (
	"fmt"
	"net/http"
)

// argv makes a command of words that are known to be text.
func argv(words ...string) [][]byte {
	args := make([][]byte, len(words))
	for i, w := range words {
		args[i] = []byte(w)
	}
	return args
}

func (x *exchange) do(args ...[]byte) (reply, error) {
	r, err := x.session.Do(args...)
	return reply{r}, err
}

// doProbed is do that fills in x.probe.
func (x *exchange) doProbed(args ...[]byte) (reply, error) {
	r, err := x.session.Probe(&x.probe, args...)
	return reply{r}, err
}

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
	return x.sendResult("result", args)
}

// plainCommand serves a command that has no arguments.
func plainCommand(name string) func(*exchange) error {
	return func(x *exchange) error {
		if _, err := x.body(); err != nil {
			return err
		}
		return x.sendResult("result", argv(name))
	}
}

func stats(x *exchange) error {
	r, err := x.do([]byte("STATS"))
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, x.appendJSON(x.buf, &r))
}

func sweep(x *exchange) error {
	if _, err := x.body(); err != nil {
		return err
	}
	r, err := x.do([]byte("SWEEP"))
	if err != nil {
		return err
	}
	n := r.length()
	out := x.appendArray(fmt.Appendf(x.buf, `{"swept":%d,"keys":`, n), &r, n)
	return x.send(http.StatusOK, append(out, '}'))
}

// sendResult runs a command, and sends its reply as the one field of an object.
func (x *exchange) sendResult(field string, args [][]byte) error {
	r, err := x.do(args...)
	if err != nil {
		return err
	}
	return x.send(http.StatusOK, append(x.appendJSON(name(append(x.buf, '{'), field), &r), '}'))
}
