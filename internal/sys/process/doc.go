// Package process reports what this process uses of its machine.
package process
