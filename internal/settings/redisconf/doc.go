// Package redisconf reads the command line of redis-server and redis.conf, and turns them into settings.
//
// Both become one list of directives, in the order in which Redis applies them: the file, then standard
// input, then the options. An option is one more line of the file:
//
//	--save 60 1 --loglevel warning    is    save 60 1
//	                                        loglevel warning
//
// Invariants:
//
//   - Every directive is checked, even one that a later one overrides. None is skipped.
//   - An error starts with the place: a file and line, or the number of an argument.
//   - No error repeats a line or a secret value.
//   - Reading changes nothing, not even the working folder.
package redisconf
