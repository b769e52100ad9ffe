// Package soak keeps two servers under one mixed load. One is killed at random moments, and
// must lose nothing and answer the same about the past. The other is left to run, and must not grow.
// Both back up, and keep less history on the disk than in the backup, which is verified and restored at the end.
//
// A key that a client checks has no TTL, and the policy is volatile-lru, so only the others are evicted.
package soak
