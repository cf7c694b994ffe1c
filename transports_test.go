package rpcward_test

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	middleware "github.com/grpc-ecosystem/go-grpc-middleware/v2"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/tokensource"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

// If this fails after an upgrade of grpc-go, streams still end, through the
// fallback, but each costs a goroutine.
func TestGRPCsTransportStreamHasWriteStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{rule: &rule{Public: true}, stream: func(ss grpc.ServerStream) error {
			writer, ok := grpc.ServerTransportStreamFromContext(ss.Context()).(interface{ WriteStatus(*status.Status) error })
			if !ok {
				return status.Error(codes.Unimplemented, "the transport stream has no WriteStatus")
			}
			time.AfterFunc(time.Second, func() { _ = writer.WriteStatus(status.New(codes.DataLoss, "from outside")) })
			return ss.RecvMsg(new(text)) // The bubble deadlocks unless this wakes.
		}})
		if err := drain(r.open(bidi)).err; status.Code(err) != codes.DataLoss {
			t.Errorf("got %v, want the status that was written from outside the handler", err)
		}
	})
}

// withoutWriteStatus leaves the guard only the documented methods of the transport stream.
func withoutWriteStatus(r *rig) []grpc.ServerOption {
	hide := func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		wrapped := middleware.WrapServerStream(ss)
		documented := struct{ grpc.ServerTransportStream }{grpc.ServerTransportStreamFromContext(ss.Context())}
		wrapped.WrappedContext = grpc.NewContextWithServerTransportStream(ss.Context(), documented)
		return handler(srv, wrapped)
	}
	return append([]grpc.ServerOption{grpc.ChainStreamInterceptor(hide)}, r.guard.ServerOptions()...)
}

func TestStreamsEndOnOtherTransports(t *testing.T) {
	for name, c := range map[string]struct {
		setup      setup
		activities []activity
	}{
		"without WriteStatus": {setup{install: withoutWriteStatus}, []activity{idle, busy, receiving, sending}},
		// net/http cannot interrupt a write to a client that has stopped reading.
		"through ServeHTTP": {setup{serveHTTP: true}, []activity{idle, busy, receiving}},
	} {
		for _, e := range endings() {
			if e.name != "expiry" && e.name != "token revoked" && e.name != "key withdrawn" {
				continue
			}
			e.setup.install, e.setup.serveHTTP = c.setup.install, c.setup.serveHTTP
			for _, a := range c.activities {
				t.Run(name+"/"+e.name+"/"+a.name, func(t *testing.T) {
					forEach(t, a.kinds(), func(t *testing.T, k kind) { e.check(t, k, a, aWhile) })
				})
			}
		}
	}
	forEach(t, streamKinds, func(t *testing.T, k kind) {
		r := newRig(t, setup{install: withoutWriteStatus})
		r.expect(passes, k, r.token())
	})
}

// throughNetHTTP puts the challenge back: net/http sends no trailer of that name,
// so it comes as a header.
func (o outcome) throughNetHTTP(t *testing.T) outcome {
	o.trailer.Append("www-authenticate", only(t, "challenges in the header", o.header.Get("www-authenticate")))
	return o
}

func TestCallsThroughServeHTTP(t *testing.T) {
	forEach(t, allKinds, func(t *testing.T, k kind) {
		r := newRig(t, setup{serveHTTP: true})
		r.expect(passes, k, r.token())
		r.call(k, r.token(vt.Expired())).throughNetHTTP(t).is(t, "TOKEN_EXPIRED")
		if n := r.handled.Load(); n != 1 {
			t.Errorf("the handler ran %d times, want once", n)
		}
	})
}

func TestAClientRetriesARefusalThatCameThroughServeHTTP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{serveHTTP: true, issuer: refreshedOften})
		source := must(tokensource.ClientCredentials(tokensource.Client{
			IssuerURL: r.issuer.URL(), ID: vt.DefaultClientID, Secret: vt.DefaultClientSecret, HTTPClient: r.issuer.HTTPClient(),
		}))
		conn := r.dial(nil, tokensource.DialOptions(source, tokensource.AllowPlaintext())...)
		for range 2 {
			if err := conn.Invoke(t.Context(), unary.method(), new(text), new(text)); err != nil {
				t.Fatal(err)
			}
			r.issuer.RotateKeys()
			r.issuer.WithdrawOldKeys()
			time.Sleep(time.Minute)
		}
		r.expectCounts("rpcward.checks", counts{labels(unary, "OK"): 2, labels(unary, "KEY_UNKNOWN"): 1})
	})
}

func TestAHandlersPanicReachesRecovery(t *testing.T) {
	recovering := grpc.ChainStreamInterceptor(recovery.StreamServerInterceptor(recovery.WithRecoveryHandler(func(cause any) error {
		return status.Errorf(codes.DataLoss, "%v", cause)
	})))
	for name, install := range map[string]func(*rig) []grpc.ServerOption{
		"WriteStatus": func(r *rig) []grpc.ServerOption { return r.guard.ServerOptions() },
		"fallback":    withoutWriteStatus,
	} {
		outer := func(r *rig) []grpc.ServerOption { return append([]grpc.ServerOption{recovering}, install(r)...) }
		bubble(t, name, func(t *testing.T) {
			r := newRig(t, setup{install: outer, visit: func(context.Context) error { panic("boom") }})
			if st := status.Convert(r.call(bidi, r.token(vt.Lifetime(time.Second))).err); st.Code() != codes.DataLoss || st.Message() != "boom" {
				t.Errorf("got %v, want what the recovery interceptor made of the panic", st)
			}
			time.Sleep(time.Minute)
			r.expectCounts("rpcward.streams.ended", counts{})
		})
		bubble(t, name+", after the end", func(t *testing.T) {
			r := newRig(t, setup{install: outer, visit: func(ctx context.Context) error {
				<-ctx.Done()
				panic("boom")
			}})
			r.call(bidi, r.token(vt.Lifetime(time.Second))).is(t, "TOKEN_EXPIRED")
			if name == "fallback" { // The recovery interceptor has returned.
				only(t, "log lines", r.logLines("panicked"))
			}
		})
	}
}

func TestTheFallbackWaitsForAHandlerWhoseClientLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var finished atomic.Bool
		finishedFirst := make(chan bool, 1)
		observe := grpc.ChainStreamInterceptor(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
			defer func() { finishedFirst <- finished.Load() }()
			return handler(srv, ss)
		})
		r := newRig(t, setup{
			install: func(r *rig) []grpc.ServerOption {
				return append([]grpc.ServerOption{observe}, withoutWriteStatus(r)...)
			},
			visit: func(ctx context.Context) error {
				<-ctx.Done()
				time.Sleep(time.Second)
				finished.Store(true)
				return ctx.Err()
			},
		})
		r.open(bidi, r.token())
		synctest.Wait()
		_ = r.conn.Close()
		if !<-finishedFirst {
			t.Error("the guard returned while the handler was running")
		}
	})
}

const crowd = 1000

// A crowdOfStreams is many streams under one token, in every state.
type crowdOfStreams struct {
	*rig
	streams  []grpc.ClientStream
	stopped  atomic.Int32
	late     atomic.Int32 // sends and receives that did not fail after the end
	lastStop atomic.Pointer[time.Time]
}

func newCrowd(t *testing.T, s setup) *crowdOfStreams {
	c := new(crowdOfStreams)
	var turn atomic.Int32
	s.stream = func(ss grpc.ServerStream) error {
		a := []activity{idle, receiving}[turn.Add(1)%2]
		if method, _ := grpc.Method(ss.Context()); method == serverStream.method() {
			a = busy
		}
		for _, err := range lastWords(ss, a.handler(ss, serverStream)) {
			if interceptor.ReasonOf(err) != "TOKEN_EXPIRED" {
				c.late.Add(1)
			}
		}
		c.lastStop.Store(new(time.Now()))
		c.stopped.Add(1)
		return nil
	}
	c.rig = newRig(t, s)
	return c
}

func (c *crowdOfStreams) openAll(token string) {
	for i := range crowd {
		c.streams = append(c.streams, c.open(streamKinds[i%len(streamKinds)], token))
	}
}

func (c *crowdOfStreams) expectAllExpired() {
	var clients sync.WaitGroup
	for _, cs := range c.streams {
		clients.Go(func() { drain(cs).is(c.t, "TOKEN_EXPIRED") })
	}
	clients.Wait()
	c.server.GracefulStop()
	if c.late.Load() > 0 || c.stopped.Load() != c.handled.Load() {
		c.t.Errorf("%d of %d handlers stopped, and %d of their later calls did not get the reason", c.stopped.Load(), c.handled.Load(), c.late.Load())
	}
}

func TestAThousandStreamsEndAtExpiry(t *testing.T) {
	bubble(t, "on the bubble's clock", func(t *testing.T) {
		c := newCrowd(t, setup{})
		c.openAll(c.token(vt.Lifetime(2 * time.Second)))
		time.Sleep(2*time.Second - time.Millisecond)
		synctest.Wait()
		if open := c.handled.Load() - c.stopped.Load(); open != crowd {
			t.Errorf("%d streams are open just before the expiry, want all", open)
		}
		time.Sleep(time.Millisecond)
		synctest.Wait()
		if n := c.stopped.Load(); n != crowd {
			t.Fatalf("%d handlers have stopped at the expiry, want all", n)
		}
		c.expectAllExpired()
	})

	// How long it takes depends on the machine, so that is logged and not asserted.
	t.Run("on the real clock", func(t *testing.T) {
		before := goleak.IgnoreCurrent()
		t.Cleanup(func() { goleak.VerifyNone(t, before) })
		c := newCrowd(t, setup{})
		const lifetime = 2 * time.Second
		expiry := time.Now().Add(lifetime)
		c.openAll(c.token(vt.Lifetime(lifetime)))
		c.expectAllExpired()
		if last := c.lastStop.Load(); last != nil {
			t.Logf("the last of %d handlers stopped %v after the expiry", c.stopped.Load(), last.Sub(expiry))
		}
	})
}

func TestAGuardedStreamHasNoGoroutineOfItsOwn(t *testing.T) {
	const streams = 300
	goroutines := map[bool]int{}
	for _, public := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, setup{rule: &rule{Public: public, Authenticated: !public}, verifier: revocable()})
			token := r.token()
			r.expect(passes, bidi, token)
			before := runtime.NumGoroutine()
			for range streams {
				r.open(bidi, token)
			}
			synctest.Wait()
			goroutines[public] = runtime.NumGoroutine() - before
		})
	}
	if goroutines[true] < streams/2 || goroutines[false] > goroutines[true]+streams/10 {
		t.Errorf("%d streams take %d goroutines with a token, and %d with none", streams, goroutines[false], goroutines[true])
	}
}
