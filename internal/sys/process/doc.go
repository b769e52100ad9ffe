// Package process reports what this process uses of its machine, and what it may use.
package process
