package otel

import (
	"context"
	"slices"
	"time"

	global "go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/metric/noop"

	"github.com/rpcward/rpcward/internal/observe"
	"github.com/rpcward/rpcward/internal/refusal"
)

// reasonOK is the reason label of a check that passed.
const reasonOK = "OK"

type instruments struct {
	meter        metric.Meter
	checks       metric.Int64Counter
	duration     metric.Float64Histogram
	cacheHits    metric.Int64Counter
	cacheMisses  metric.Int64Counter
	fetches      metric.Int64Counter
	streamsEnded metric.Int64Counter
	keyAge       metric.Float64ObservableGauge
}

func newInstruments(meter metric.Meter) instruments {
	counter := func(name, unit, description string) metric.Int64Counter {
		c, err := meter.Int64Counter(name, metric.WithUnit(unit), metric.WithDescription(description))
		if failed(err) {
			return noop.Int64Counter{}
		}
		return c
	}
	duration, err := meter.Float64Histogram("rpcward.check.duration", metric.WithUnit("s"),
		metric.WithDescription("Time taken to allow or refuse a call."),
		// From a cached token, through a signature, to a wait for keys.
		metric.WithExplicitBucketBoundaries(1e-6, 5e-6, 25e-6, 1e-4, 5e-4, 0.0025, 0.01, 0.05, 0.25, 1, 5))
	if failed(err) {
		duration = noop.Float64Histogram{}
	}
	keyAge, err := meter.Float64ObservableGauge("rpcward.keys.age", metric.WithUnit("s"),
		metric.WithDescription("Time since an issuer's keys were last fetched."))
	if failed(err) {
		keyAge = noop.Float64ObservableGauge{}
	}
	return instruments{
		meter:        meter,
		duration:     duration,
		keyAge:       keyAge,
		checks:       counter("rpcward.checks", "{check}", "Checks, by method and reason."),
		cacheHits:    counter("rpcward.cache.hits", "{token}", "Tokens answered from the cache."),
		cacheMisses:  counter("rpcward.cache.misses", "{token}", "Tokens not found in the cache."),
		fetches:      counter("rpcward.fetches", "{request}", "Requests to issuers, by resource and outcome."),
		streamsEnded: counter("rpcward.streams.ended", "{stream}", "Open streams that the guard ended, by method and reason."),
	}
}

func failed(err error) bool {
	if err != nil {
		global.Handle(err)
	}
	return err != nil
}

// method implements observe.Method. The labels of a passing check are built
// once, which costs a third of building them on each call.
type method struct {
	*recorder
	name   []attribute.KeyValue
	passed []metric.AddOption
	timed  []metric.RecordOption
}

// Method implements observe.Recorder.
func (r *recorder) Method(name string) observe.Method {
	m := &method{recorder: r}
	if name != "" {
		m.name = []attribute.KeyValue{keyMethod.String(name)}
	}
	m.passed = m.labels(reasonOK, false)
	m.timed = []metric.RecordOption{metric.WithAttributes(m.name...)}
	return m
}

func (m *method) labels(reason refusal.Reason, reportOnly bool) []metric.AddOption {
	labels := append(slices.Clone(m.name), keyReason.String(string(reason)))
	if reportOnly {
		labels = append(labels, keyReportOnly.Bool(true))
	}
	return []metric.AddOption{metric.WithAttributeSet(attribute.NewSet(labels...))}
}

// Count implements observe.Method.
func (m *method) Count(ctx context.Context, start time.Time, outcome observe.Outcome) {
	if m.duration.Enabled(ctx) {
		m.duration.Record(ctx, time.Since(start).Seconds(), m.timed...)
	}
	switch {
	case outcome.Reason == "":
		m.checks.Add(ctx, 1, m.passed...)
	case m.checks.Enabled(ctx):
		m.checks.Add(ctx, 1, m.labels(outcome.Reason, outcome.ReportOnly)...)
	}
	switch outcome.Cache {
	case observe.Hit:
		m.cacheHits.Add(ctx, 1)
	case observe.Miss:
		m.cacheMisses.Add(ctx, 1)
	}
}

// StreamEnded implements observe.Method.
func (m *method) StreamEnded(ctx context.Context, reason refusal.Reason, reportOnly bool) {
	m.streamsEnded.Add(ctx, 1, m.labels(reason, reportOnly)...)
}

func (r *recorder) countFetch(ctx context.Context, what observe.Resource, issuerID, outcome string) {
	r.fetches.Add(ctx, 1, metric.WithAttributes(
		keyResource.String(string(what)), keyIssuer.String(issuerID), keyOutcome.String(outcome)))
}

// WatchKeys implements observe.Recorder.
func (r *recorder) WatchKeys(issuerID string, fetched func() time.Time) (stop func()) {
	labels := metric.WithAttributes(keyIssuer.String(issuerID))
	registration, err := r.meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		if at := fetched(); !at.IsZero() {
			o.ObserveFloat64(r.keyAge, time.Since(at).Seconds(), labels)
		}
		return nil
	}, r.keyAge)
	if failed(err) {
		return func() {}
	}
	return func() { failed(registration.Unregister()) }
}
