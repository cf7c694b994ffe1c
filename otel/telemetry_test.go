package otel_test

import (
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	global "go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/rpcward/rpcward/otel"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// The spans and metrics of gRPC calls are tested at the module's root.

// A backend is an SDK that keeps everything in memory.
type backend struct {
	spans   *tracetest.SpanRecorder
	reader  *sdkmetric.ManualReader
	tracers *sdktrace.TracerProvider
	meters  *sdkmetric.MeterProvider
}

func newBackend(opts ...sdktrace.TracerProviderOption) *backend {
	b := &backend{spans: tracetest.NewSpanRecorder(), reader: sdkmetric.NewManualReader()}
	b.tracers = sdktrace.NewTracerProvider(append(opts, sdktrace.WithSpanProcessor(b.spans))...)
	b.meters = sdkmetric.NewMeterProvider(sdkmetric.WithReader(b.reader))
	return b
}

func (b *backend) telemetry(opts ...otel.Option) verifier.Option {
	return verifier.WithTelemetry(otel.New(append(opts, otel.WithTracerProvider(b.tracers), otel.WithMeterProvider(b.meters))...))
}

func encode(set attribute.Set) string { return "{" + set.Encoded(attribute.DefaultEncoder()) + "}" }

// spanLines describes the spans whose names start with prefix.
func (b *backend) spanLines(prefix string) (lines []string) {
	for _, span := range b.spans.Ended() {
		if strings.HasPrefix(span.Name(), prefix) {
			lines = append(lines, fmt.Sprint(span.Name(), encode(attribute.NewSet(span.Attributes()...)), " ", span.Status().Code))
		}
	}
	return lines
}

// metricLines describes each point: its value or, for a histogram, its count and sum.
func (b *backend) metricLines(t *testing.T) (lines []string) {
	var all metricdata.ResourceMetrics
	if err := b.reader.Collect(t.Context(), &all); err != nil {
		t.Fatal(err)
	}
	for _, scope := range all.ScopeMetrics {
		for _, m := range scope.Metrics {
			add := func(labels attribute.Set, value any) {
				lines = append(lines, fmt.Sprint(m.Name, encode(labels), " ", value, " ", m.Unit))
			}
			switch data := m.Data.(type) {
			case metricdata.Sum[int64]:
				for _, p := range data.DataPoints {
					add(p.Attributes, p.Value)
				}
			case metricdata.Gauge[float64]:
				for _, p := range data.DataPoints {
					add(p.Attributes, p.Value)
				}
			case metricdata.Histogram[float64]:
				for _, p := range data.DataPoints {
					add(p.Attributes, fmt.Sprint(p.Count, " in ", p.Sum))
				}
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func expectLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func newVerifier(t *testing.T, issuer *verifiertest.Issuer, opts ...verifier.Option) *verifier.Verifier {
	t.Helper()
	config := issuer.Config()
	config.ID = "main"
	config.Introspection = &verifier.Introspection{ClientID: verifiertest.DefaultClientID, ClientSecret: verifiertest.DefaultClientSecret}
	v, err := verifier.New([]verifier.Issuer{config}, append(opts, verifier.WithLogger(slog.New(slog.DiscardHandler)))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = v.Close() })
	return v
}

func verify(t *testing.T, v *verifier.Verifier, token string, want verifier.Reason) {
	t.Helper()
	if _, err := v.VerifyAccessToken(t.Context(), token); verifier.ReasonOf(err) != want {
		t.Fatalf("got %v, want %q", err, want)
	}
}

func TestWhatAVerifierRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, issuer := newBackend(), verifiertest.New()
		v := newVerifier(t, issuer, b.telemetry())
		token := issuer.AccessToken()
		verify(t, v, token, "")
		verify(t, v, token, "")
		verify(t, v, issuer.AccessToken(verifiertest.Expired()), verifier.TokenExpired)
		issuer.SetDelay(2 * time.Second)
		verify(t, v, issuer.OpaqueToken(), "")
		issuer.SetDown(true)
		verify(t, v, issuer.OpaqueToken(), verifier.IssuerUnavailable)
		time.Sleep(time.Minute - 4*time.Second)

		expectLines(t, b.spanLines("rpcward.check"),
			"rpcward.check{rpcward.cached=false,rpcward.issuer=main} Unset",
			"rpcward.check{rpcward.cached=true,rpcward.issuer=main} Unset",
			"rpcward.check{rpcward.cached=false,rpcward.reason=TOKEN_EXPIRED} Error",
			"rpcward.check{rpcward.cached=false,rpcward.issuer=main} Unset",
			"rpcward.check{rpcward.cached=false,rpcward.reason=ISSUER_UNAVAILABLE} Error")
		expectLines(t, b.spanLines("rpcward.fetch."),
			"rpcward.fetch.discovery{rpcward.issuer=main,rpcward.outcome=ok} Unset",
			"rpcward.fetch.keys{rpcward.issuer=main,rpcward.outcome=ok} Unset",
			"rpcward.fetch.introspection{rpcward.issuer=main,rpcward.outcome=ok} Unset",
			"rpcward.fetch.introspection{rpcward.issuer=main,rpcward.outcome=error} Error")
		expectLines(t, b.metricLines(t),
			"rpcward.cache.hits{} 1 {token}",
			"rpcward.cache.misses{} 4 {token}",
			"rpcward.check.duration{} 5 in 4 s",
			"rpcward.checks{rpcward.reason=ISSUER_UNAVAILABLE} 1 {check}",
			"rpcward.checks{rpcward.reason=OK} 3 {check}",
			"rpcward.checks{rpcward.reason=TOKEN_EXPIRED} 1 {check}",
			"rpcward.fetches{rpcward.issuer=main,rpcward.outcome=error,rpcward.resource=introspection} 1 {request}",
			"rpcward.fetches{rpcward.issuer=main,rpcward.outcome=ok,rpcward.resource=discovery} 1 {request}",
			"rpcward.fetches{rpcward.issuer=main,rpcward.outcome=ok,rpcward.resource=introspection} 1 {request}",
			"rpcward.fetches{rpcward.issuer=main,rpcward.outcome=ok,rpcward.resource=keys} 1 {request}",
			"rpcward.keys.age{rpcward.issuer=main} 60 s")

		_ = v.Close()
		if lines := strings.Join(b.metricLines(t), "\n"); strings.Contains(lines, "keys.age") {
			t.Errorf("a closed verifier still reports its keys:\n%s", lines)
		}
	})
}

func TestAnIssuerThatNeverAnsweredHasNoKeyAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, issuer := newBackend(), verifiertest.New()
		issuer.SetDown(true)
		newVerifier(t, issuer, b.telemetry())
		synctest.Wait()
		expectLines(t, b.metricLines(t), "rpcward.fetches{rpcward.issuer=main,rpcward.outcome=error,rpcward.resource=discovery} 1 {request}")
		if span := b.spans.Ended()[0]; span.SpanKind() != trace.SpanKindClient || span.Status().Code != codes.Error {
			t.Errorf("the fetch's span is of kind %v, with the status %v", span.SpanKind(), span.Status())
		}
	})
}

func TestTheSubjectIsRecordedOnRequestAndOnlyIfItsTokenPassed(t *testing.T) {
	b, issuer := newBackend(), verifiertest.New()
	v := newVerifier(t, issuer, b.telemetry(otel.WithSubject()))
	verify(t, v, issuer.AccessToken(), "")
	verify(t, v, issuer.AccessToken(verifiertest.ForeignKey()), verifier.SignatureInvalid)
	expectLines(t, b.spanLines("rpcward.check"),
		"rpcward.check{rpcward.cached=false,rpcward.issuer=main,rpcward.subject=alice} Unset",
		"rpcward.check{rpcward.cached=false,rpcward.reason=SIGNATURE_INVALID} Error")
	if lines := strings.Join(b.metricLines(t), "\n"); strings.Contains(lines, "alice") {
		t.Errorf("the subject is a label:\n%s", lines)
	}
}

// dropAll notes each span that is started, and records none.
type dropAll struct{ started []string }

func (*dropAll) Description() string { return "dropAll" }

func (d *dropAll) ShouldSample(p sdktrace.SamplingParameters) sdktrace.SamplingResult {
	d.started = append(d.started, p.Name)
	return sdktrace.SamplingResult{Decision: sdktrace.Drop}
}

func TestNoStepIsStartedUnderACheckThatIsNotRecorded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sampler, issuer := new(dropAll), verifiertest.New()
		b := newBackend(sdktrace.WithSampler(sampler))
		v := newVerifier(t, issuer, b.telemetry())
		synctest.Wait()
		sampler.started = nil
		verify(t, v, issuer.AccessToken(), "")
		expectLines(t, sampler.started, "rpcward.check")
		if !slices.Contains(b.metricLines(t), "rpcward.checks{rpcward.reason=OK} 1 {check}") {
			t.Error("the check was not counted")
		}
	})
}

// The global providers can be set for the first time only once in a process.
func TestGlobalProvidersAreTheDefault(t *testing.T) {
	const variable = "RPCWARD_TEST_SET_GLOBALS"
	when := os.Getenv(variable)
	if when == "" {
		for _, when := range []string{"before", "after"} {
			child := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
			child.Env = append(os.Environ(), variable+"="+when)
			if out, err := child.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
				t.Errorf("set %s New: %v\n%s", when, err, out)
			}
		}
		return
	}

	b, issuer := newBackend(), verifiertest.New()
	install := func(moment string) {
		if moment == when {
			global.SetTracerProvider(b.tracers)
			global.SetMeterProvider(b.meters)
		}
	}
	install("before")
	verifiers := []*verifier.Verifier{
		newVerifier(t, issuer),
		newVerifier(t, issuer, verifier.WithTelemetry(otel.New(nil, otel.WithTracerProvider(nil), otel.WithMeterProvider(nil)))),
		newVerifier(t, issuer, verifier.WithTelemetry(new(otel.Telemetry))),
	}
	install("after")
	for _, v := range verifiers {
		verify(t, v, issuer.AccessToken(), "")
	}
	metrics := strings.Join(b.metricLines(t), "\n")
	if len(b.spanLines("rpcward.signature")) != 3 || !strings.Contains(metrics, "OK} 3 {check}") ||
		!strings.Contains(metrics, "duration{} 3 in") || !strings.Contains(metrics, "keys.age") {
		t.Errorf("got the spans %q and the metrics\n%s", b.spanLines(""), metrics)
	}
}
