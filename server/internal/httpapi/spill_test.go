package httpapi

import (
	"bytes"
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/resp"
)

func TestLargeBodyIsSentInParts(t *testing.T) {
	text, binary := strings.Repeat("é\x01\"plain", 400_000), bytes.Repeat([]byte{0xff, 1}, 1_000_001)
	var out resp.Writer
	out.Array(3)
	out.BulkString(text)
	out.Bulk(binary)
	out.BulkString(text)

	conn, peer := net.Pipe()
	defer peer.Close()
	sent := httptest.NewRecorder()
	x := exchange{w: sent, client: &client{conn: conn}, prompt: true}
	body := x.appendJSON(nil, &reply{out.Reader(0)})
	if cap(body) > 2*spillSize {
		t.Errorf("the buffer grew to %d bytes", cap(body))
	}
	if err := x.send(http.StatusOK, body); err != nil {
		t.Fatal(err)
	}

	var first, last string
	var second struct{ Base64 []byte }
	if err := json.Unmarshal(sent.Body.Bytes(), &[]any{&first, &second, &last}); err != nil {
		t.Fatal(err)
	}
	if first != text || last != text || !bytes.Equal(second.Base64, binary) || sent.Header().Get("Content-Type") != "application/json" {
		t.Errorf("got %.40q, %.40q and %.40q, with %v", first, second.Base64, last, sent.Header())
	}
}
