package resp_test

import (
	"errors"
	"testing"

	"github.com/yoredb/yore/resp"
)

func TestEachKindOfReply(t *testing.T) {
	var w resp.Writer
	w.SetProtocol(3)
	w.Status("dropped")
	w.Reset()
	w.Push(1)
	w.Array(2)
	w.Set(3)
	w.Status("OK")
	w.Error("ERR no")
	w.Int(-1)
	w.Bulk([]byte("b"))
	w.Bool(true)
	w.Verbatim("v")
	w.Null()
	w.SetProtocol(2)
	w.NullArray()
	const want = ">1\r\n*2\r\n~3\r\n+OK\r\n-ERR no\r\n:-1\r\n$1\r\nb\r\n#t\r\n=5\r\ntxt:v\r\n_\r\n*-1\r\n0.5"
	if got := string(resp.AppendDouble(w.Bytes(), 0.5)); got != want {
		t.Errorf("got %q", got)
	}
}

func TestBadInputIsAProtocolError(t *testing.T) {
	_, _, framing := new(resp.Framer).Next([]byte("*x\r\n"), true)
	_, splitting := resp.SplitInline([]byte(`"open`))
	for _, err := range []error{framing, splitting} {
		if _, ok := errors.AsType[resp.ProtocolError](err); !ok {
			t.Errorf("got %v", err)
		}
	}
}
