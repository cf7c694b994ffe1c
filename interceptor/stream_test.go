package interceptor_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// A fakeStream never fails, so whatever stops a handler is the guard's doing.
type fakeStream struct {
	grpc.ServerStream
	ctx   context.Context
	delay time.Duration // of each receive
	used  int           // sends, receives and headers
}

func (s *fakeStream) Context() context.Context     { return s.ctx }
func (s *fakeStream) SetTrailer(metadata.MD)       {}
func (s *fakeStream) SendHeader(metadata.MD) error { s.used++; return nil }
func (s *fakeStream) SendMsg(any) error            { s.used++; return nil }
func (s *fakeStream) RecvMsg(any) error            { s.used++; time.Sleep(s.delay); return nil }

// A fakeTransport takes a status and does nothing with it.
type fakeTransport struct{ grpc.ServerTransportStream }

func (fakeTransport) SetTrailer(metadata.MD) error     { return nil }
func (fakeTransport) WriteStatus(*status.Status) error { return nil }

func (f *fixture) stream(s *fakeStream, handler func(grpc.ServerStream)) error {
	s.ctx = grpc.NewContextWithServerTransportStream(s.ctx, fakeTransport{})
	return f.guard.Stream()(nil, s, &grpc.StreamServerInfo{FullMethod: private}, func(_ any, ss grpc.ServerStream) error {
		handler(ss)
		return nil
	})
}

func TestAMessageCostsNoAllocation(t *testing.T) {
	for name, opts := range map[string][]interceptor.Option{"by default": nil, "with a hook": {interceptor.WithCheck(allowAll)}} {
		f := newFixture(t, opts...)
		s, message := &fakeStream{ctx: withToken(t.Context(), f.issuer.AccessToken())}, new(emptypb.Empty)
		err := f.stream(s, func(ss grpc.ServerStream) {
			if n := testing.AllocsPerRun(1000, func() { _, _ = ss.RecvMsg(message), ss.SendMsg(message) }); n != 0 {
				t.Errorf("%s: a receive and a send make %v allocations", name, n)
			}
		})
		if err != nil || s.used < 2000 {
			t.Errorf("%s: got %v after %d messages", name, err, s.used)
		}
	}
}

func TestNothingPassesOnceAStreamHasEnded(t *testing.T) {
	const lifetime = time.Second
	slowHook := interceptor.WithCheck(func(_ context.Context, call interceptor.Call) error {
		if call.Request != nil {
			time.Sleep(2 * lifetime)
		}
		return nil
	})
	for name, c := range map[string]struct {
		delay time.Duration
		opts  []interceptor.Option
	}{
		"while a message arrives":  {delay: 2 * lifetime},
		"while the hook judges it": {opts: []interceptor.Option{slowHook}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, c.opts...)
				s := &fakeStream{ctx: withToken(t.Context(), f.issuer.AccessToken(verifiertest.Lifetime(lifetime))), delay: c.delay}
				var errs []error
				err := f.stream(s, func(ss grpc.ServerStream) {
					message := new(emptypb.Empty)
					errs = []error{ss.RecvMsg(message), ss.RecvMsg(message), ss.SendMsg(message), ss.SendHeader(nil)}
				})
				for i, err := range append(errs, err) {
					if interceptor.ReasonOf(err) != verifier.TokenExpired {
						t.Errorf("error %d is %v", i, err)
					}
				}
				if s.used != 1 {
					t.Errorf("the stream beneath was used %d times, want only the first receive", s.used)
				}
			})
		})
	}
}

func TestNothingKeepsAStreamThatIsOver(t *testing.T) {
	for name, c := range map[string]struct {
		method          string
		lifetime, check time.Duration
		handler         func()
	}{
		// With outlive_token there is no timer, which the runtime would drop only in its own time.
		"its handler returned":     {method: lasting, lifetime: time.Hour, handler: func() {}},
		"its handler panicked":     {method: lasting, lifetime: time.Hour, handler: func() { panic("boom") }},
		"it expired as it started": {method: private, lifetime: time.Second, check: time.Minute},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, interceptor.WithCheck(func(context.Context, interceptor.Call) error { time.Sleep(c.check); return nil }))
			var kept weak.Pointer[fakeStream]
			func() {
				defer func() { _ = recover() }()
				s := &fakeStream{ctx: withToken(t.Context(), f.issuer.AccessToken(verifiertest.Lifetime(c.lifetime)))}
				kept = weak.Make(s)
				_ = f.guard.Stream()(nil, s, &grpc.StreamServerInfo{FullMethod: c.method}, func(any, grpc.ServerStream) error { c.handler(); return nil })
			}()
			synctest.Wait()
			runtime.GC()
			if kept.Value() != nil {
				t.Errorf("%s, and the stream is still in memory", name)
			}
		})
	}
}

// A handler may leave a goroutine behind that is still receiving.
func TestTheHookStillJudgesAfterTheHandlerHasReturned(t *testing.T) {
	f := newFixture(t, interceptor.WithCheck(func(_ context.Context, call interceptor.Call) error {
		if call.Request != nil {
			return errors.New("no message is welcome")
		}
		return nil
	}))
	var left grpc.ServerStream
	if err := f.stream(&fakeStream{ctx: withToken(t.Context(), f.issuer.AccessToken())}, func(ss grpc.ServerStream) { left = ss }); err != nil {
		t.Fatal(err)
	}
	if err := left.RecvMsg(new(emptypb.Empty)); interceptor.ReasonOf(err) != verifier.RuleUnmet {
		t.Errorf("the receive gave %v", err)
	}
	if strings.Contains(f.log.String(), "ended a stream") {
		t.Error("a stream that was over was ended again")
	}
}
