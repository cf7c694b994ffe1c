package otel

import (
	"context"

	global "go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/rpcward/rpcward/internal/observe"
	"github.com/rpcward/rpcward/internal/refusal"
)

const (
	spanPrefix      = "rpcward."
	spanCheck       = "rpcward.check"
	spanFetchPrefix = "rpcward.fetch."
)

// Trace implements observe.Method.
func (m *method) Trace(ctx context.Context) observe.Trace {
	// A recording parent under the placeholder comes from a provider that was
	// never made global, or from zero-code instrumentation, which hooks it.
	if m.placeholder != nil && global.GetTracerProvider() == m.placeholder && !trace.SpanFromContext(ctx).IsRecording() {
		return nil
	}
	ctx, span := m.tracer.Start(ctx, spanCheck)
	if !span.IsRecording() {
		span.End()
		return nil
	}
	span.SetAttributes(m.name...)
	return &checkTrace{recorder: m.recorder, ctx: ctx, check: span}
}

// checkTrace implements observe.Trace. Its context never leaves it, so the
// handler's spans are not children of the check.
type checkTrace struct {
	*recorder
	ctx   context.Context
	check trace.Span
	step  trace.Span
}

func (t *checkTrace) Step(step observe.Step, cached bool) {
	if t.step != nil {
		t.step.End()
	}
	_, t.step = t.tracer.Start(t.ctx, spanPrefix+step.String())
	if cached {
		t.step.SetAttributes(keyCached.Bool(true))
	}
}

func (t *checkTrace) End(outcome observe.Outcome) {
	if t.step != nil {
		endSpan(t.step, outcome.Reason)
	}
	if outcome.Cache != observe.NotAsked {
		t.check.SetAttributes(keyCached.Bool(outcome.Cache == observe.Hit))
	}
	if outcome.IssuerID != "" {
		t.check.SetAttributes(keyIssuer.String(outcome.IssuerID))
	}
	if t.subject && outcome.Subject != "" {
		t.check.SetAttributes(keySubject.String(outcome.Subject))
	}
	if outcome.ReportOnly {
		t.check.SetAttributes(keyReportOnly.Bool(true))
	}
	endSpan(t.check, outcome.Reason)
}

func endSpan(span trace.Span, reason refusal.Reason) {
	if reason != "" {
		span.SetAttributes(keyReason.String(string(reason)))
		span.SetStatus(codes.Error, reason.Sentence())
	}
	span.End()
}

// Fetch implements observe.Recorder.
func (r *recorder) Fetch(ctx context.Context, what observe.Resource, issuerID string) (context.Context, func(error)) {
	ctx, span := r.tracer.Start(ctx, spanFetchPrefix+string(what),
		trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(keyIssuer.String(issuerID)))
	return ctx, func(err error) {
		outcome := "ok"
		if err != nil {
			outcome = "error"
			span.SetStatus(codes.Error, "the request failed")
		}
		span.SetAttributes(keyOutcome.String(outcome))
		span.End()
		r.countFetch(ctx, what, issuerID, outcome)
	}
}
