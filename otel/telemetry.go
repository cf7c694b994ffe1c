// Package otel defines rpcward's OpenTelemetry spans and metrics.
//
// Telemetry is on by default, through the global providers. To use others, pass
// the result of [New] to verifier.WithTelemetry, which also covers the guards
// built on that verifier, and to tokensource. docs/telemetry.md lists every
// span, attribute and metric.
package otel

import (
	"reflect"

	global "go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/rpcward/rpcward/internal/observe"
)

const scopeName = "github.com/rpcward/rpcward"

const (
	keyMethod     = attribute.Key("rpcward.method")
	keyReason     = attribute.Key("rpcward.reason")
	keyCached     = attribute.Key("rpcward.cached")
	keyIssuer     = attribute.Key("rpcward.issuer")
	keySubject    = attribute.Key("rpcward.subject")
	keyReportOnly = attribute.Key("rpcward.report_only")
	keyResource   = attribute.Key("rpcward.resource")
	keyOutcome    = attribute.Key("rpcward.outcome")
)

// Telemetry says where spans and metrics go. It is safe for concurrent use, and
// may be shared.
type Telemetry observe.Handle

// An Option changes what [New] returns.
type Option func(*settings)

type settings struct {
	tracers trace.TracerProvider
	meters  metric.MeterProvider
	subject bool
}

// WithTracerProvider sends spans to p instead of the global provider.
func WithTracerProvider(p trace.TracerProvider) Option {
	return func(s *settings) { s.tracers = p }
}

// WithMeterProvider sends metrics to p instead of the global provider.
func WithMeterProvider(p metric.MeterProvider) Option {
	return func(s *settings) { s.meters = p }
}

// WithSubject records the subject of a token that passed on the check's span.
// It is left out by default, since it often names a person.
func WithSubject() Option {
	return func(s *settings) { s.subject = true }
}

// New returns telemetry for the given providers. An instrument that cannot be
// created is reported to the global OpenTelemetry error handler and left out.
func New(opts ...Option) *Telemetry {
	var s settings
	for _, opt := range opts {
		if opt != nil {
			opt(&s)
		}
	}
	r := &recorder{subject: s.subject}
	if s.tracers == nil {
		s.tracers = global.GetTracerProvider()
		if isPlaceholder(s.tracers) {
			r.placeholder = s.tracers
		}
	}
	if s.meters == nil {
		s.meters = global.GetMeterProvider()
	}
	r.tracer = s.tracers.Tracer(scopeName)
	r.instruments = newInstruments(s.meters.Meter(scopeName))
	return (*Telemetry)(observe.NewHandle(r))
}

// recorder implements observe.Recorder.
type recorder struct {
	instruments
	tracer      trace.Tracer
	placeholder trace.TracerProvider // the global provider, if none had been set
	subject     bool
}

// isPlaceholder reports whether p is what the global API hands out until a
// provider is set. Its spans record nothing, yet allocate, and the API has no
// way to ask. Should the type move, checks lose a little speed and nothing else.
func isPlaceholder(p trace.TracerProvider) bool {
	t := reflect.TypeOf(p)
	return t.Kind() == reflect.Pointer && t.Elem().PkgPath() == "go.opentelemetry.io/otel/internal/global"
}
