// Package storage is the plain data of a data folder: its options, statistics, reports and
// errors. It is apart from persistence so that none of it is part of the public API.
package storage
