// Package objstore is the seam between Yore and object storage. It has a store in a
// local folder, and one in memory that can fail any request. Package s3 has the third.
//
// Every Store promises:
//
//   - A Put is atomic, is durable once it has returned, and is seen by every later request.
//   - Of the Puts that race under one condition, at most one succeeds, even between processes.
//   - A Put that fails with a Retryable error may have happened, or may still happen.
//   - A call is one attempt. Retrying adds more.
//   - A Store may be used by many goroutines, and keeps none of the slices that it is given.
//
// Nothing is atomic across objects. A tag may depend on the contents alone, so an object
// that is swapped by IfTag must never return to earlier contents.
package objstore
