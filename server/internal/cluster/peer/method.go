package peer

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
)

// A RemoteError is the error that a handler on another node returned. After any
// other error, the handler may or may not have run.
type RemoteError struct{ Text string }

func (r *RemoteError) Error() string { return r.Text }

const statusRemoteError = http.StatusUnprocessableEntity

var errTooLarge = fmt.Errorf("a message between nodes may hold at most %d MB", maxBody>>20)

// A Method names a call with a request Q and a reply A. Both travel as JSON.
type Method[Q, A any] string

func (m Method[Q, A]) path() string { return "/call/" + string(m) }

// Handle has fn answer the method. Its context ends if the caller leaves.
func (m Method[Q, A]) Handle(n *Network, fn func(context.Context, Q) (A, error)) {
	n.handle(m.path(), jsonHandler(func(w http.ResponseWriter, r *http.Request, q Q) {
		a, err := fn(r.Context(), q)
		if err != nil {
			w.WriteHeader(statusRemoteError)
			_, _ = io.WriteString(w, err.Error())
			return
		}
		body, err := encode(a)
		if err != nil {
			http.Error(w, "it cannot send its answer: "+err.Error(), http.StatusInternalServerError)
			return
		}
		_, _ = w.Write(body)
	}))
}

// jsonHandler returns a handler that decodes the JSON request and passes it to fn.
func jsonHandler[Q any](fn func(http.ResponseWriter, *http.Request, Q)) handler {
	return func(w http.ResponseWriter, r *http.Request, body []byte) {
		var q Q
		if err := json.Unmarshal(body, &q); err != nil {
			http.Error(w, "it cannot read the request: "+err.Error(), http.StatusBadRequest)
			return
		}
		fn(w, r, q)
	}
}

func encode[T any](v T) ([]byte, error) {
	body, err := json.Marshal(v)
	if len(body) > maxBody {
		return nil, errTooLarge
	}
	return body, err
}

// Call asks the node at addr, at most once, and waits for as long as ctx allows.
func (m Method[Q, A]) Call(ctx context.Context, n *Network, addr string, q Q) (a A, err error) {
	body, err := encode(q)
	if err != nil {
		return a, err
	}
	body, refused, err := n.call(ctx, addr, m.path(), body)
	if refused {
		return a, &RemoteError{string(body)}
	}
	if err == nil {
		err = json.Unmarshal(body, &a)
	}
	if err != nil {
		return a, atNode(addr, err)
	}
	return a, nil
}

func (n *Network) call(ctx context.Context, addr, path string, body []byte) (answer []byte, refused bool, err error) {
	ctx, cancel := n.within(ctx)
	defer cancel()
	r, err := n.newRequest(ctx, addr, path, body)
	if err != nil {
		return nil, false, err
	}
	// The transport tries a POST again only if it wrote no byte of it.
	resp, err := n.client.RoundTrip(r)
	if err != nil {
		return nil, false, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK && resp.StatusCode != statusRemoteError {
		return nil, false, unexpected(resp)
	}
	answer, err = io.ReadAll(io.LimitReader(resp.Body, maxBody+1))
	if len(answer) > maxBody {
		err = errTooLarge
	}
	return answer, err == nil && resp.StatusCode == statusRemoteError, err
}
