package rpcward_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
)

// codeOfReason is every reason, spelt out: programs match on these strings.
var codeOfReason = map[verifier.Reason]codes.Code{
	"TOKEN_MISSING":         codes.Unauthenticated,
	"TOKEN_MALFORMED":       codes.Unauthenticated,
	"TOKEN_TOO_LARGE":       codes.Unauthenticated,
	"ALGORITHM_NOT_ALLOWED": codes.Unauthenticated,
	"KEY_UNKNOWN":           codes.Unauthenticated,
	"SIGNATURE_INVALID":     codes.Unauthenticated,
	"ISSUER_UNTRUSTED":      codes.Unauthenticated,
	"AUDIENCE_MISMATCH":     codes.Unauthenticated,
	"TOKEN_EXPIRED":         codes.Unauthenticated,
	"TOKEN_NOT_YET_VALID":   codes.Unauthenticated,
	"TOKEN_KIND_MISMATCH":   codes.Unauthenticated,
	"CLAIM_MISMATCH":        codes.Unauthenticated,
	"BINDING_MISMATCH":      codes.Unauthenticated,
	"TOKEN_REVOKED":         codes.Unauthenticated,
	"TOKEN_REPLAYED":        codes.Unauthenticated,
	"SCOPE_MISSING":         codes.PermissionDenied,
	"RULE_UNMET":            codes.PermissionDenied,
	"RULE_MISSING":          codes.PermissionDenied,
	"ISSUER_UNAVAILABLE":    codes.Unavailable,
	"STORE_UNAVAILABLE":     codes.Unavailable,
}

// is checks the code, the ErrorInfo and the challenge.
func (o outcome) is(t *testing.T, want verifier.Reason) {
	t.Helper()
	challenges := o.trailer.Get("www-authenticate")
	if want == passes {
		if o.err != nil || len(challenges) > 0 {
			t.Errorf("got %v with the challenges %q, want the call to pass", o.err, challenges)
		}
		return
	}
	o.hasStatus(t, want)
	if len(challenges) != 1 || !strings.HasPrefix(challenges[0], "Bearer ") || !strings.Contains(challenges[0], `reason="`+string(want)+`"`) {
		t.Errorf("the challenges are %q, want one with the reason %s", challenges, want)
	}
}

func (o outcome) hasStatus(t *testing.T, want verifier.Reason) {
	t.Helper()
	info := o.errorInfo()
	if status.Code(o.err) != codeOfReason[want] || info.GetDomain() != "rpcward" || info.GetReason() != string(want) || interceptor.ReasonOf(o.err) != want {
		t.Errorf("got %v with the ErrorInfo {%v}, want %v and %s", o.err, info, codeOfReason[want], want)
	}
}

func (o outcome) errorInfo() *errdetails.ErrorInfo {
	for _, detail := range status.Convert(o.err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info
		}
	}
	return nil
}

// String is everything that the caller was told. A metadata.MD would print redacted.
func (o outcome) String() string {
	return fmt.Sprint(o.err, o.errorInfo(), map[string][]string(metadata.Join(o.header, o.trailer)))
}

// logLines returns the fields of each line whose message holds the phrase.
func (r *rig) logLines(phrase string) (lines []map[string]string) {
	for line := range strings.Lines(r.log.String()) {
		var raw map[string]any
		if err := json.Unmarshal([]byte(line), &raw); err != nil {
			panic(err)
		}
		fields := map[string]string{}
		for key, value := range raw {
			fields[key] = fmt.Sprint(value)
		}
		if strings.Contains(fields["msg"], phrase) {
			lines = append(lines, fields)
		}
	}
	return lines
}

func only[T any](t *testing.T, what string, items []T) T {
	t.Helper()
	if len(items) != 1 {
		t.Fatalf("got %d of %s, want one: %v", len(items), what, items)
	}
	return items[0]
}

func (r *rig) spansNamed(name string) []sdktrace.ReadOnlySpan {
	return slices.DeleteFunc(r.spans.Ended(), func(s sdktrace.ReadOnlySpan) bool { return s.Name() != name })
}

func (r *rig) children(parent sdktrace.ReadOnlySpan) []sdktrace.ReadOnlySpan {
	return slices.DeleteFunc(r.spans.Ended(), func(s sdktrace.ReadOnlySpan) bool { return s.Parent().SpanID() != parent.SpanContext().SpanID() })
}

// lastCheck returns the span of the latest check, and those of its steps in order.
func (r *rig) lastCheck() (check sdktrace.ReadOnlySpan, steps []sdktrace.ReadOnlySpan) {
	r.t.Helper()
	checks := r.spansNamed("rpcward.check")
	if len(checks) == 0 {
		r.t.Fatal("there is no span rpcward.check")
	}
	check = checks[len(checks)-1]
	return check, r.children(check)
}

// attributeOf returns "" for an attribute that the span lacks.
func attributeOf(span sdktrace.ReadOnlySpan, key attribute.Key) string {
	set := attribute.NewSet(span.Attributes()...)
	if value, ok := set.Value(key); ok {
		return fmt.Sprint(value.AsInterface())
	}
	return ""
}

func (r *rig) collect() (all metricdata.ResourceMetrics) {
	if err := r.metrics.Collect(r.t.Context(), &all); err != nil {
		r.t.Fatal(err)
	}
	return all
}

// counts is a counter's values, by its labels as "key=value,key=value".
type counts map[string]int64

func labels(k kind, reason verifier.Reason) string {
	return "rpcward.method=" + k.method() + ",rpcward.reason=" + string(reason)
}

func (r *rig) counter(name string) counts {
	got := counts{}
	for _, scope := range r.collect().ScopeMetrics {
		for _, m := range scope.Metrics {
			if sum, ok := m.Data.(metricdata.Sum[int64]); ok && m.Name == name {
				for _, point := range sum.DataPoints {
					got[point.Attributes.Encoded(attribute.DefaultEncoder())] = point.Value
				}
			}
		}
	}
	return got
}

func (r *rig) expectCounts(name string, want counts) {
	r.t.Helper()
	if got := r.counter(name); !maps.Equal(got, want) {
		r.t.Errorf("%s is %v, want %v", name, got, want)
	}
}

// telemetry is every span and metric, as text.
func (r *rig) telemetry() string {
	var all []any
	for _, span := range r.spans.Ended() {
		all = append(all, span.Name(), span.Attributes(), span.Events(), span.Status())
	}
	return string(must(json.Marshal(append(all, r.collect().ScopeMetrics))))
}

// expectSecret checks that no part of the authorization values got out.
func (r *rig) expectSecret(o outcome, authorization ...string) {
	r.t.Helper()
	parts := strings.FieldsFunc(strings.Join(authorization, " "), func(c rune) bool { return strings.ContainsRune(" .,\t", c) })
	for place, said := range map[string]string{"status or trailer": o.String(), "log": r.log.String(), "telemetry": r.telemetry()} {
		for _, part := range parts {
			if len(part) >= 12 && strings.Contains(said, part[:min(len(part), 32)]) {
				r.t.Errorf("part of the token is in the %s: %s", place, said)
			}
		}
	}
}
