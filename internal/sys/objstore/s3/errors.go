package s3

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/minio/minio-go/v7"

	"github.com/yoredb/yore/internal/sys/objstore"
)

var (
	errNotS3       = fmt.Errorf("%w: the endpoint does not answer as S3 does", objstore.ErrRefused)
	errUnconfirmed = errors.New("the store did not confirm the deletion")
)

// passingCodes are the errors that another attempt may cure, whatever their status.
var passingCodes = []string{
	"ConditionalRequestConflict", "OperationAborted", // another request for the object is running
	"RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch", // the body did not arrive intact
	"ExpiredToken", "TokenRefreshRequired",
	"InternalError", "ServiceUnavailable", "SlowDown",
}

// failed turns an error of the client into one of objstore's, or returns nil for nil.
func (s *store) failed(r objstore.Request, name string, err error) error {
	if reply, ok := errors.AsType[minio.ErrorResponse](err); ok {
		err = s.classify(r, reply)
	} else if network, ok := err.(*url.Error); ok { //nolint:errorlint // only a bare one repeats the object's name
		err = network.Err
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		err = fmt.Errorf("%w: %w", objstore.ErrRefused, err)
	}
	return objstore.Failed(s, r, name, err)
}

func (s *store) classify(r objstore.Request, reply minio.ErrorResponse) error {
	// If the body is not S3's XML, the client guesses a code and takes the body as the message.
	status, said := reply.StatusCode, fmt.Sprintf("%d %s", reply.StatusCode, http.StatusText(reply.StatusCode))
	genuine := reply.XMLName.Local != "" || status == 0 // 0: one key of a deletion
	if status == 0 && r != objstore.DeleteRequest {
		return fmt.Errorf("%w (%.300s)", errNotS3, reply.Error()) // the client could not read the headers
	}
	if genuine {
		said = fmt.Sprintf("%.60s: %.300s", reply.Code, reply.Error())
	}
	missing, put := genuine && reply.Code == minio.NoSuchKey, r == objstore.PutRequest
	switch {
	case put && (missing || status == http.StatusPreconditionFailed):
		return objstore.ErrConflict
	case missing:
		return objstore.ErrNotFound
	case status == http.StatusRequestedRangeNotSatisfiable:
		return objstore.ErrTooShort
	case put && status == http.StatusNotImplemented:
		return fmt.Errorf("%w (%s)", objstore.ErrNoConditions, said)
	case status == http.StatusRequestTimeout, status == http.StatusConflict, status == http.StatusTooManyRequests,
		status >= 500 && status != http.StatusNotImplemented, slices.Contains(passingCodes, reply.Code):
		return errors.New(said)
	case status == http.StatusNotFound && !genuine:
		return fmt.Errorf("%w (%s)", errNotS3, said)
	case reply.Code == minio.NoSuchBucket:
		return fmt.Errorf("%w: the bucket does not exist: create it first", objstore.ErrRefused)
	case s.region != "" && reply.Region != "" && reply.Region != s.region:
		return fmt.Errorf("%w: the bucket is in the region %.40q, not %q: set backup-region", objstore.ErrRefused, reply.Region, s.region)
	case s.region == "" && (reply.Code == minio.AuthorizationHeaderMalformed || reply.Code == minio.InvalidRegion):
		return errors.New(said) // the client has now learnt the region
	}
	return fmt.Errorf("%w: %s", objstore.ErrRefused, said)
}
