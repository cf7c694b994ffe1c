package main

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

// A traceLog is a span processor that keeps spans, to print each RPC's as a tree.
type traceLog struct {
	rpcs chan sdktrace.ReadOnlySpan

	mu       sync.Mutex
	children map[trace.SpanID][]sdktrace.ReadOnlySpan // in the order they ended
}

func newTraceLog() *traceLog {
	return &traceLog{rpcs: make(chan sdktrace.ReadOnlySpan, 16), children: map[trace.SpanID][]sdktrace.ReadOnlySpan{}}
}

func (l *traceLog) OnStart(context.Context, sdktrace.ReadWriteSpan) {}
func (l *traceLog) ForceFlush(context.Context) error                { return nil }
func (l *traceLog) Shutdown(context.Context) error                  { return nil }

func (l *traceLog) OnEnd(span sdktrace.ReadOnlySpan) {
	if span.SpanKind() == trace.SpanKindServer {
		l.rpcs <- span
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	parent := span.Parent().SpanID()
	l.children[parent] = append(l.children[parent], span)
}

// printNext waits for the next RPC's span, which ends a moment after the client
// has its answer, and prints it with its descendants.
func (l *traceLog) printNext(ctx context.Context, out io.Writer) error {
	select {
	case rpc := <-l.rpcs:
		l.mu.Lock()
		defer l.mu.Unlock()
		l.print(out, rpc, "", "")
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for the server's span: %w", ctx.Err())
	}
}

func (l *traceLog) print(out io.Writer, span sdktrace.ReadOnlySpan, branch, indent string) {
	line := fmt.Sprintf("     %-28s %9s  %s", branch+span.Name(), brief(span.EndTime().Sub(span.StartTime())), remark(span))
	fmt.Fprintln(out, strings.TrimRight(line, " "))
	children := l.children[span.SpanContext().SpanID()]
	for n, child := range children {
		if n < len(children)-1 {
			l.print(out, child, indent+"├─ ", indent+"│  ")
		} else {
			l.print(out, child, indent+"└─ ", indent+"   ")
		}
	}
}

// remark says why a span failed, or else whether the cache answered it.
func remark(span sdktrace.ReadOnlySpan) (text string) {
	for _, attribute := range span.Attributes() {
		switch {
		case attribute.Key == "rpcward.reason":
			return attribute.Value.AsString()
		case attribute.Key == "rpcward.cached" && attribute.Value.AsBool():
			text = "cached"
		}
	}
	return text
}

func brief(d time.Duration) string {
	if d < time.Millisecond {
		return fmt.Sprintf("%.1f µs", d.Seconds()*1e6)
	}
	return fmt.Sprintf("%.1f ms", d.Seconds()*1e3)
}
