// Command bench measures rpcward against its peers, and soaks it in faults.
//
//	go -C internal/bench run . [part...]
//
// With no part named, it runs all but soak and envoy. Contenders take turns within
// one run, and results are ratios, so that a noisy machine affects all alike.
package main

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
)

type part struct {
	name      string
	run       func()
	byDefault bool
}

var parts = []part{
	{"verify", benchVerify, true},
	{"rpc", benchRPC, true},
	{"stream", benchStream, true},
	{"scale", benchScale, true},
	{"limits", benchLimits, true},
	{"memory", benchMemory, true},
	{"open", benchOpenStreams, true},
	{"envoy", benchEnvoy, false},
	{"soak", soakAndReport, false},
}

var (
	rounds     = flag.Int("rounds", 15, "how many rounds to measure")
	cpuProfile = flag.String("cpuprofile", "", "write a CPU profile to this file")
)

func main() {
	flag.Parse()
	for _, name := range flag.Args() {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.name == name }) {
			fmt.Fprintf(os.Stderr, "unknown part %q; the parts are verify, rpc, stream, scale, limits, memory, open, envoy and soak\n", name)
			os.Exit(2)
		}
	}
	if *cpuProfile != "" {
		check(pprof.StartCPUProfile(must(os.Create(*cpuProfile))))
		defer pprof.StopCPUProfile()
	}
	fmt.Printf("%s, %s/%s, %d cores, %s\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), processor())
	for _, p := range parts {
		if slices.Contains(flag.Args(), p.name) || flag.NArg() == 0 && p.byDefault {
			p.run()
		}
	}
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return "an unknown processor"
}

// check stops the run: a contender that fails has measured nothing.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
