//go:build !unix

package courtesy

func pollNetwork() {}
