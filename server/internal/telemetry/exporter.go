package telemetry

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"time"

	sdk "go.opentelemetry.io/otel/sdk/trace"

	"github.com/yoredb/yore/internal/version"
)

const (
	firstBackOff  = time.Second
	maxBackOff    = 30 * time.Second
	maxRetryAfter = time.Hour
	maxResponse   = 64 << 10
	maxMessage    = 200 // characters of the collector's that are logged
)

// An encoding is one of the two that OTLP has over HTTP.
type encoding struct {
	contentType string
	request     func([]sdk.ReadOnlySpan) ([]byte, error) // needs spans of one tracer, and at least one
	response    func(body []byte) partialSuccess
}

// A partialSuccess is what a collector says of a batch that it has taken. It is zero if all is well.
type partialSuccess struct {
	rejected int64
	message  string
}

// A temporaryError is a failure after which the batch may be sent again.
type temporaryError struct {
	error
	retryAfter time.Duration // 0 unless the collector has asked for a pause
}

// An exporter posts spans as OTLP. The stock one, otlptracehttp, brings all of
// gRPC with it: some hundred packages more in every build, for a feature that is off
// by default. This one writes only what a Tracer's spans have. Its calls come one at a time.
type exporter struct {
	*destination
	client http.Client
	log    *slog.Logger
	wanted context.Context
	giveUp context.CancelFunc // ends wanted, and with it this and every later export

	now   func() time.Time
	sleep func(context.Context, time.Duration)

	pausedUntil        time.Time // by Retry-After, which holds for later batches too
	failing, rejecting bool
}

func newExporter(to *destination, log *slog.Logger) *exporter {
	e := &exporter{destination: to, log: log, now: time.Now, sleep: sleep, client: http.Client{
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: to.tls, ForceAttemptHTTP2: true},
		// A redirect would take the headers to another host.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	e.wanted, e.giveUp = context.WithCancel(context.Background())
	return e
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// ExportSpans logs the start and the end of an outage. It returns no error, which the
// SDK would print for every batch, past the server's log.
func (e *exporter) ExportSpans(_ context.Context, spans []sdk.ReadOnlySpan) error {
	if len(spans) == 0 {
		return nil
	}
	partial, err := e.export(spans)
	if err != nil && !e.failing {
		e.log.Warn("cannot send traces to the collector; dropping them until it answers", "error", e.redact(err.Error()))
	} else if err == nil && e.failing {
		e.log.Info("sending traces again")
	}
	rejecting := partial != partialSuccess{}
	if rejecting && !e.rejecting {
		e.log.Warn("the collector of traces has objections", "rejected_spans", partial.rejected,
			"message", fmt.Sprintf("%.*s", maxMessage, e.redact(partial.message)))
	}
	e.failing, e.rejecting = err != nil, rejecting
	return nil
}

func (e *exporter) Shutdown(context.Context) error {
	e.giveUp()
	e.client.CloseIdleConnections()
	return nil
}

// export sends a batch until it is taken or refused, or its time is up.
func (e *exporter) export(spans []sdk.ReadOnlySpan) (partialSuccess, error) {
	body, err := e.body(spans)
	if err != nil {
		return partialSuccess{}, err
	}
	ctx, began := e.wanted, e.now()
	if e.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, e.timeout)
		defer cancel()
	}
	err = errors.New("it has asked for a pause")
	pause := max(e.pausedUntil.Sub(began), 0)
	for backOff := firstBackOff; e.timeout == 0 || e.now().Sub(began)+pause < e.timeout; backOff = min(2*backOff, maxBackOff) {
		if pause > 0 {
			e.sleep(ctx, pause)
		}
		var partial partialSuccess
		partial, err = e.post(ctx, body)
		temporary, ok := errors.AsType[temporaryError](err)
		if !ok || ctx.Err() != nil {
			return partial, err
		}
		e.pausedUntil = e.now().Add(temporary.retryAfter)
		pause = max(temporary.retryAfter, backOff/2+rand.N(backOff/2))
	}
	return partialSuccess{}, err
}

func (e *exporter) body(spans []sdk.ReadOnlySpan) ([]byte, error) {
	body, err := e.encoding.request(spans)
	if err != nil || !e.gzip {
		return body, err
	}
	var compressed bytes.Buffer
	w := gzip.NewWriter(&compressed)
	_, err = w.Write(body)
	err = errors.Join(err, w.Close())
	return compressed.Bytes(), err
}

func (e *exporter) post(ctx context.Context, body []byte) (partialSuccess, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return partialSuccess{}, withoutURL(err)
	}
	request.Header.Set("User-Agent", "Yore-OTLP-Exporter-Go/"+version.String())
	maps.Copy(request.Header, e.headers)
	if host := e.headers.Get("Host"); host != "" {
		request.Host = host
	}
	request.Header.Set("Content-Type", e.encoding.contentType)
	if e.gzip {
		request.Header.Set("Content-Encoding", "gzip")
	}
	response, err := e.client.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return partialSuccess{}, withoutURL(err)
	} else if err != nil {
		return partialSuccess{}, temporaryError{error: withoutURL(err)}
	}
	defer response.Body.Close()
	reply, _ := io.ReadAll(io.LimitReader(response.Body, maxResponse)) // the status decides
	if response.StatusCode/100 == 2 {
		return e.encoding.response(reply), nil
	}
	err = fmt.Errorf("it answered with status %d", response.StatusCode)
	switch response.StatusCode {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		err = temporaryError{err, retryAfter(response.Header.Get("Retry-After"), e.now())}
	}
	return partialSuccess{}, err
}

// withoutURL leaves the URL out of an error, since it may hold a token.
func withoutURL(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	}
	return err
}

// retryAfter reads a number of seconds or a date. Anything else asks for no pause.
func retryAfter(text string, now time.Time) time.Duration {
	var pause time.Duration
	if seconds, err := strconv.ParseUint(text, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		pause = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(text); err == nil {
		pause = date.Sub(now)
	}
	return min(max(pause, 0), maxRetryAfter)
}
