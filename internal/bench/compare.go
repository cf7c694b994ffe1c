package main

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"text/tabwriter"
	"time"
)

// A contender is one way of doing an operation.
type contender struct {
	name    string
	ops     int // in each turn
	callers int // goroutines that share them; zero means one
	// start prepares a turn, off the clock. op is given numbers from 0 to ops.
	start func() (op func(i int), stop func())
}

// always is the start of a contender that needs no preparing.
func always(op func(i int)) func() (func(int), func()) {
	return func() (func(int), func()) { return op, func() {} }
}

// A result has a contender's figures for each operation, round by round.
type result struct {
	name          string
	nanos, allocs []float64
}

// compare gives each contender a turn in each round, in an order that rotates.
func compare(contenders ...contender) []result {
	results := make([]result, len(contenders))
	for round := range *rounds + 1 {
		for turn := range contenders {
			i := (round + turn) % len(contenders)
			nanos, allocs := contenders[i].turn()
			if r := &results[i]; round > 0 { // The first warms up.
				r.name, r.nanos, r.allocs = contenders[i].name, append(r.nanos, nanos), append(r.allocs, allocs)
			}
		}
	}
	return results
}

func (c contender) turn() (nanos, allocs float64) {
	op, stop := c.start()
	defer stop()
	runtime.GC()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	began := time.Now()
	share(c.ops, max(c.callers, 1), op)
	elapsed := time.Since(began)
	runtime.ReadMemStats(&after)
	return float64(elapsed.Nanoseconds()) / float64(c.ops), float64(after.Mallocs-before.Mallocs) / float64(c.ops)
}

// share runs op for each number below n, on several goroutines. They take numbers
// in batches, so that the counter is not what is measured.
func share(n, goroutines int, op func(i int)) {
	batch := max(n/goroutines/50, 1)
	var next atomic.Int64
	var running sync.WaitGroup
	for range goroutines {
		running.Go(func() {
			for {
				first := int(next.Add(int64(batch))) - batch
				if first >= n {
					return
				}
				for i := first; i < min(first+batch, n); i++ {
					op(i)
				}
			}
		})
	}
	running.Wait()
}

// quartiles returns the lower quartile, the median and the upper quartile.
func quartiles(values []float64) (low, mid, high float64) {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)/4], sorted[len(sorted)/2], sorted[len(sorted)*3/4]
}

func median(values []float64) float64 {
	_, mid, _ := quartiles(values)
	return mid
}

// ratio compares the times of a and b within each round.
func ratio(a, b result) (low, mid, high float64) {
	ratios := make([]float64, len(a.nanos))
	for i := range ratios {
		ratios[i] = a.nanos[i] / b.nanos[i]
	}
	return quartiles(ratios)
}

// A view is which way round a table shows its ratios.
type view string

const (
	asCost       view = "cost"
	asThroughput view = "throughput"
)

// report prints each result against the first.
func report(title string, v view, results []result) {
	fmt.Printf("\n%s\n", title)
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	_, _ = fmt.Fprintf(table, "\ttime\tallocations\t%s\tquartiles\n", v)
	for _, r := range results {
		low, mid, high := ratio(r, results[0])
		if v == asThroughput {
			low, mid, high = ratio(results[0], r)
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%.1f\t%.3f\t%.3f to %.3f\n", r.name, duration(median(r.nanos)), median(r.allocs), mid, low, high)
	}
	check(table.Flush())
}

func duration(nanos float64) string {
	if nanos < 1000 {
		return fmt.Sprintf("%.1f ns", nanos)
	}
	return fmt.Sprintf("%.2f µs", nanos/1000)
}
