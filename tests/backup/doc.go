// Package backup tests continuous backup as its users meet it: the built binary, against an S3 server on
// loopback that fails requests. Servers are killed and their folders deleted, and each restore is compared
// with a model.
package backup
