package rig

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// ServeNode is Serve for a node of a cluster, Yore's or Redis's, that has no place yet.
func ServeNode(c Command) (*Server, error) {
	args := c.Args
	for attempt := 1; ; attempt++ {
		port, err := FreePort()
		if err != nil {
			return nil, err
		}
		c.Args = slices.Concat(args, []string{"--cluster-enabled", "yes", "--cluster-port", port})
		s, err := Serve(c)
		if !errors.Is(err, ErrPortTaken) || attempt == 3 {
			return s, err
		}
	}
}

// Operate runs "yore cluster" to its end, and fails unless that succeeds.
func Operate(binary string, args ...string) error {
	p, err := Start(Command{Args: append([]string{binary, "cluster"}, args...)})
	if err != nil {
		return err
	}
	status, err := p.Wait()
	if err == nil && status != 0 {
		err = fmt.Errorf("yore cluster %v ended with status %d:\n%s", args, status, p.Output())
	}
	return err
}

// Form makes a cluster of nodes, with a shard of each replicas+1.
func Form(binary string, replicas int, nodes ...*Server) error {
	args := []string{"create", "--replicas", strconv.Itoa(replicas)}
	for _, n := range nodes {
		args = append(args, n.Addr())
	}
	return Operate(binary, args...)
}
