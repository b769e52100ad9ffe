//go:build profile

package main

import (
	"log"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
)

// A build with the tag "profile" records its use of the processor in ./cpu.prof, until
// SIGUSR1 ends it. tests/profile.sh makes default.pgo that way.
func init() {
	out, err := os.Create("cpu.prof")
	if err == nil {
		err = pprof.StartCPUProfile(out)
	}
	if err != nil {
		log.Fatal(err)
	}
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGUSR1)
	go func() {
		<-stop
		pprof.StopCPUProfile()
		if err := out.Close(); err != nil {
			log.Fatal(err)
		}
		os.Exit(0)
	}()
}
