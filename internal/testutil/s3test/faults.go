package s3test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/sys/objstore"
)

// A Fault is what goes wrong with one request.
type Fault string

// The faults.
const (
	None      Fault = ""
	Hang      Fault = "hang"       // it is not served, and there is no reply until the client gives up
	Drop      Fault = "drop"       // it is not served, and the connection is closed
	Error500  Fault = "500"        // it is not served
	Error503  Fault = "503"        // it is not served
	Denied    Fault = "403"        // it is not served
	LoseReply Fault = "lose-reply" // it is served, and the connection is closed with no reply
	CutBody   Fault = "cut-body"   // it is served, and the connection is closed after half of the reply's body
	StallBody Fault = "stall-body" // it is served, and the reply hangs after half of its body
	// IgnoreCondition serves a Put as a store without conditional writes may.
	IgnoreCondition Fault = "ignore-condition"
	// RefuseCondition answers a conditional Put with 501.
	RefuseCondition Fault = "refuse-condition"
)

// A Request is what a fault is chosen by.
type Request struct {
	Kind objstore.Request
	Key  string // with the URL's prefix; "" for a listing or a deletion
}

func describe(r *http.Request) Request {
	key := strings.TrimPrefix(strings.TrimPrefix(r.URL.Path, "/"+Bucket), "/")
	switch {
	case r.Method == http.MethodPut:
		return Request{objstore.PutRequest, key}
	case r.Method != http.MethodGet:
		return Request{objstore.DeleteRequest, key}
	case key == "":
		return Request{objstore.ListRequest, key}
	case r.Header.Get("Range") != "":
		return Request{objstore.ReadRequest, key}
	}
	return Request{objstore.GetRequest, key}
}

// Every gives all requests one fault.
func Every(fault Fault) func(Request) Fault { return func(Request) Fault { return fault } }

// Random gives a share of the requests one of the faults. With none named, they are those that pass and take no time.
func Random(seed uint64, share float64, faults ...Fault) func(Request) Fault {
	if len(faults) == 0 {
		faults = []Fault{Drop, Error500, Error503, LoseReply, CutBody}
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	return func(Request) Fault {
		if rng.Float64() >= share {
			return None
		}
		return faults[rng.IntN(len(faults))]
	}
}

func (s *Server) inject(fault Fault, w http.ResponseWriter, r *http.Request) {
	conditional := r.Header.Get("If-Match") != "" || r.Header.Get("If-None-Match") != ""
	switch fault {
	case Hang, Drop:
	case LoseReply:
		s.s3.ServeHTTP(httptest.NewRecorder(), r)
	case CutBody, StallBody:
		s.sendHalf(w, r)
	default:
		s.answer(fault, conditional, w, r)
		return
	}
	if fault == Hang || fault == StallBody {
		select {
		case <-r.Context().Done():
		case <-s.closed:
		}
	}
	panic(http.ErrAbortHandler) // net/http closes the connection
}

// answer sends a whole reply.
func (s *Server) answer(fault Fault, conditional bool, w http.ResponseWriter, r *http.Request) {
	switch {
	case fault == Error500:
		WriteError(w, http.StatusInternalServerError, "InternalError")
	case fault == Error503:
		WriteError(w, http.StatusServiceUnavailable, "SlowDown")
	case fault == Denied:
		WriteError(w, http.StatusForbidden, "AccessDenied")
	case fault == RefuseCondition && conditional:
		WriteError(w, http.StatusNotImplemented, "NotImplemented")
	case fault == IgnoreCondition:
		r.Header.Del("If-Match")
		r.Header.Del("If-None-Match")
		fallthrough
	default:
		s.s3.ServeHTTP(w, r)
	}
}

// sendHalf serves a request and sends the first half of the reply's body, or nothing if it has no body.
func (s *Server) sendHalf(w http.ResponseWriter, r *http.Request) {
	reply := httptest.NewRecorder()
	s.s3.ServeHTTP(reply, r)
	body := reply.Body.Bytes()
	if len(body) == 0 {
		return
	}
	maps.Copy(w.Header(), reply.Header())
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(reply.Code)
	_, _ = w.Write(body[:len(body)/2]) // the client may have gone
	_ = http.NewResponseController(w).Flush()
}

// WriteError sends an error as S3 does.
func WriteError(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>a fault of the test</Message></Error>", code)
}
