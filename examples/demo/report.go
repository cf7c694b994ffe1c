package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/interceptor"
)

// report makes the calls in order, prints what became of each, and sums them up.
func report(ctx context.Context, out io.Writer, c *caller, calls []call, traces *traceLog) error {
	var summary strings.Builder
	for n, call := range calls {
		fmt.Fprintf(out, "\n%d. %s\n", n+1, call.title)
		received, err := call.do(c, ctx)
		reason := interceptor.ReasonOf(err)
		if err != nil && reason == "" {
			return fmt.Errorf("call %d failed, and not by a refusal: %w", n+1, err)
		}
		if received != "" {
			fmt.Fprintf(out, "   ALLOWED  received %s\n", received)
		}
		verdict := "ALLOWED"
		if err != nil {
			if verdict = "REFUSED"; received != "" {
				verdict = "ENDED"
			}
			fmt.Fprintf(out, "   %-7s  %s, %s\n", verdict, status.Code(err), reason)
		}
		if err := traces.printNext(ctx, out); err != nil {
			return err
		}
		if received != call.received || reason != call.reason {
			return fmt.Errorf("call %d: want %q and %s, got %q and %s",
				n+1, call.received, cmp.Or(call.reason, "success"), received, cmp.Or(reason, "success"))
		}
		fmt.Fprintf(&summary, "%d. %-7s %-13s  %s\n", n+1, verdict, reason, call.title)
	}
	fmt.Fprintf(out, "\nAll %d calls ended as expected:\n%s\n", len(calls), &summary)
	return nil
}
