//go:build !unix

package sched

func pollNetwork() {}
