// Package observe is what the rest of the module knows of telemetry. Package
// otel implements it, without making any of it public.
package observe

import (
	"context"
	"time"

	"github.com/rpcward/rpcward/internal/refusal"
)

// A Step is one part of a check.
type Step uint8

// The steps, in the order in which they run. StepIntrospect takes the place of
// StepKey and StepSignature for a token that its issuer is asked about.
const (
	StepExtract Step = iota
	StepParse
	StepKey
	StepSignature
	StepIntrospect
	StepIssuer
	StepAudience
	StepLifetime
	StepKind
	StepClaims
	StepBinding
	StepRevocation
	StepScope
	StepReplay
	StepCount
)

var stepNames = [StepCount]string{
	"extract", "parse", "key", "signature", "introspect", "issuer", "audience",
	"lifetime", "kind", "claims", "binding", "revocation", "scope", "replay",
}

func (s Step) String() string { return stepNames[s] }

// A Resource is what a fetch asks an issuer for.
type Resource string

// The resources.
const (
	Discovery     Resource = "discovery"
	Keys          Resource = "keys"
	Token         Resource = "token"
	Introspection Resource = "introspection"
)

// A Lookup is what the token cache answered.
type Lookup uint8

// The answers. A check that ends early does not ask.
const (
	NotAsked Lookup = iota
	Hit
	Miss
)

// An Outcome is how a check ended.
type Outcome struct {
	Reason     refusal.Reason // empty if the check passed
	ReportOnly bool           // the refusal was recorded, not enforced
	Cache      Lookup
	IssuerID   string // of a token that passed
	Subject    string // of a token that passed
}

// A Recorder records what one verifier, guard or token source does. It is safe
// for concurrent use.
type Recorder interface {
	// Method returns the recorder for checks of one gRPC method. The name becomes
	// a label, so it must not be one that a caller made up. It is empty for
	// checks outside any known method.
	Method(name string) Method

	// Fetch records a request to an issuer, which ends when done is called.
	// The error's text is not recorded.
	Fetch(ctx context.Context, what Resource, issuerID string) (_ context.Context, done func(error))

	// WatchKeys reports the age of an issuer's keys until stop is called.
	// fetched returns the zero time while there are none.
	WatchKeys(issuerID string, fetched func() time.Time) (stop func())
}

// A Method records the checks of one gRPC method.
type Method interface {
	// Trace starts the span of a check. It returns nil if nothing records it.
	Trace(ctx context.Context) Trace
	// Count adds a check that began at start to the metrics.
	Count(ctx context.Context, start time.Time, outcome Outcome)
	// StreamEnded counts a stream that was ended for the reason.
	StreamEnded(ctx context.Context, reason refusal.Reason, reportOnly bool)
}

// A Trace records the steps of one check, on one goroutine.
type Trace interface {
	// Step ends the running step as passed, and starts the next.
	Step(step Step, cached bool)
	// End ends the check. If it was refused, the running step is the failing one.
	End(outcome Outcome)
}

// A Handle hides a Recorder inside the public type otel.Telemetry.
type Handle struct{ recorder Recorder }

// NewHandle wraps r.
func NewHandle(r Recorder) *Handle { return &Handle{r} }

// Recorder returns what h wraps, or nil for a nil or zero Handle.
func (h *Handle) Recorder() Recorder {
	if h == nil {
		return nil
	}
	return h.recorder
}
