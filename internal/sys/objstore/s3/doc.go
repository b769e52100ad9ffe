// Package s3 is the objstore.Store for Amazon S3 and the stores that speak its protocol.
//
//   - An object is one plain PUT. A multipart upload would drop the condition, and leave
//     unlisted parts behind when it is abandoned.
//   - The client library's retries are off. A repeated PUT can conflict with itself, so the
//     caller must know of each attempt.
//   - A request fails when it stops making progress, not when it is slow: see transport.
//   - ErrNotFound is only ever the store's own NoSuchKey. A missing bucket, or a 404 from
//     something that is not S3, must not pass for an empty backup.
//   - One source of credentials is chosen at the start, and its failure never leads to another.
//   - No error holds a secret.
package s3
