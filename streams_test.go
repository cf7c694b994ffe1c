package rpcward_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

// A fadingStore is a revocation store that can fall silent.
type fadingStore struct{ silent atomic.Bool }

func (*fadingStore) Publish(context.Context, verifier.Revocation) error { return nil }

func (s *fadingStore) Follow(ctx context.Context, apply func([]verifier.Revocation, time.Time)) error {
	for !s.silent.Load() {
		apply(nil, time.Now())
		select {
		case <-time.After(100 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return errors.New("the store is down")
}

func introspected(_ *vt.Issuer, i *verifier.Issuer) {
	i.Introspection = &verifier.Introspection{ClientID: vt.DefaultClientID, ClientSecret: vt.DefaultClientSecret, CacheTTL: 5 * time.Second}
}

func refreshedOften(_ *vt.Issuer, i *verifier.Issuer) { i.RefreshInterval = 2 * time.Second }

// An ending is one way for a stream's token to go bad.
type ending struct {
	name   string
	reason verifier.Reason
	setup  setup
	opaque bool
	strike func(r *rig, token string) // nil for expiry
	// After the strike, the stream is still open at notBefore, and has ended at by.
	notBefore, by time.Duration
}

const streamTokenLifetime = 20 * time.Second

// endings returns new state each time, for one stream's use.
func endings() []ending {
	const second = time.Second
	revoking := func(revocation verifier.Revocation) func(*rig, string) {
		return func(r *rig, _ string) { r.revoke(revocation) }
	}
	outage := func(r *rig, _ string) { r.issuer.SetDown(true) }
	store := new(fadingStore)
	staleAfter5s := verifier.WithLimits(verifier.Limits{KeyStaleness: 5 * second, RevocationStaleness: 5 * second})
	return []ending{
		{name: "expiry", reason: "TOKEN_EXPIRED", notBefore: streamTokenLifetime - time.Millisecond, by: streamTokenLifetime},
		{
			name: "expiry with grace", reason: "TOKEN_EXPIRED", setup: setup{verifier: []verifier.Option{verifier.WithExpiryGrace(second)}},
			notBefore: streamTokenLifetime + second - time.Millisecond, by: streamTokenLifetime + second,
		},
		{name: "token revoked", reason: "TOKEN_REVOKED", setup: setup{verifier: revocable()}, strike: revoking(verifier.Revocation{TokenID: "t1"})},
		{name: "session revoked", reason: "TOKEN_REVOKED", setup: setup{verifier: revocable()}, strike: revoking(verifier.Revocation{SessionID: "s1"})},
		{name: "subject revoked", reason: "TOKEN_REVOKED", setup: setup{verifier: revocable()}, strike: revoking(verifier.Revocation{Subject: vt.DefaultSubject})},
		{
			name: "key withdrawn", reason: "KEY_UNKNOWN", setup: setup{issuer: refreshedOften}, by: 3 * second,
			strike: func(r *rig, _ string) { r.issuer.RotateKeys(); r.issuer.WithdrawOldKeys() },
		},
		{
			name: "key replaced under its kid", reason: "KEY_UNKNOWN", setup: setup{issuer: refreshedOften}, by: 3 * second,
			strike: func(r *rig, _ string) { r.issuer.ReplaceKeys() },
		},
		{
			name: "keys stale", reason: "ISSUER_UNAVAILABLE", setup: setup{issuer: refreshedOften, verifier: []verifier.Option{staleAfter5s}},
			strike: outage, notBefore: 2 * second, by: 6 * second,
		},
		{
			name: "revocations stale", reason: "STORE_UNAVAILABLE",
			setup:  setup{issuer: refreshedOften, verifier: []verifier.Option{verifier.WithRevocationStore(store), staleAfter5s}},
			strike: func(*rig, string) { store.silent.Store(true) }, notBefore: 4 * second, by: 6 * second,
		},
		{
			name: "introspected token inactive", reason: "TOKEN_REVOKED", setup: setup{issuer: introspected}, opaque: true,
			strike: func(r *rig, token string) { r.issuer.Revoke(token) }, by: 6 * second,
		},
		{name: "introspection down", reason: "ISSUER_UNAVAILABLE", setup: setup{issuer: introspected}, opaque: true, strike: outage, by: 6 * second},
		{name: "verifier closed", reason: "ISSUER_UNAVAILABLE", strike: func(r *rig, _ string) { _ = r.verifier.Close() }},
	}
}

// An activity is what a handler does until it fails.
type activity struct {
	name    string
	handler func(grpc.ServerStream, kind) error
}

const beat = 700 * time.Millisecond

var (
	idle = activity{"idle", func(ss grpc.ServerStream, _ kind) error {
		<-ss.Context().Done()
		return context.Cause(ss.Context())
	}}
	busy = activity{"busy", func(ss grpc.ServerStream, k kind) (err error) {
		for err == nil {
			if k.client {
				err = ss.RecvMsg(new(text))
			} else {
				pause(ss.Context())
			}
			if err == nil && k.server {
				err = ss.SendMsg(wrapperspb.String("tick"))
			}
		}
		return err
	}}
	receiving = activity{"blocked in receive", func(ss grpc.ServerStream, _ kind) error { return ss.RecvMsg(new(text)) }}
	sending   = activity{"blocked in send", func(ss grpc.ServerStream, _ kind) (err error) {
		for large := wrapperspb.String(strings.Repeat("x", 32<<10)); err == nil; {
			err = ss.SendMsg(large)
		}
		return err
	}}
)

func pause(ctx context.Context) {
	select {
	case <-time.After(beat):
	case <-ctx.Done():
	}
}

// lastWords are a handler's errors: the one that stopped it, and those of trying again.
func lastWords(ss grpc.ServerStream, stoppedBy error) map[string]error {
	<-ss.Context().Done() // A send may fail an instant before this.
	return map[string]error{
		"its work":            stoppedBy,
		"its context's cause": context.Cause(ss.Context()),
		"a later receive":     ss.RecvMsg(new(text)),
		"a later send":        ss.SendMsg(new(text)),
		"a later header":      ss.SendHeader(metadata.Pairs("late", "1")),
	}
}

// check opens a stream, lets it run for a while, and has its token go bad.
func (e ending) check(t *testing.T, k kind, a activity, runFor time.Duration) {
	stopped := make(chan map[string]error, 1)
	e.setup.stream = func(ss grpc.ServerStream) error {
		stopped <- lastWords(ss, a.handler(ss, k))
		return nil // A handler cannot turn the end into a success.
	}
	r := newRig(t, e.setup)
	mint := r.issuer.AccessToken
	if e.opaque {
		mint = r.issuer.OpaqueToken
	}
	token := mint(vt.Lifetime(streamTokenLifetime), vt.Claim("jti", "t1"), vt.Claim("sid", "s1"))
	cs := r.open(k, bearer(token))
	if a.name == busy.name && k.client {
		go func() {
			for cs.SendMsg(wrapperspb.String("tock")) == nil {
				pause(cs.Context())
			}
		}()
	}
	stillOpenAfter := func(d time.Duration) {
		time.Sleep(d)
		synctest.Wait()
		if len(stopped) > 0 || r.handled.Load() != 1 {
			t.Fatalf("the stream is not open at %v: %v", time.Now(), drain(cs))
		}
	}

	if e.strike != nil {
		stillOpenAfter(runFor)
		e.strike(r, token)
	}
	if e.notBefore > 0 {
		stillOpenAfter(e.notBefore)
	}
	time.Sleep(e.by - e.notBefore)
	synctest.Wait()

	// The client has read nothing so far: the end must not wait for it.
	if len(stopped) == 0 {
		t.Fatalf("the handler is still at work after %v", e.by)
	}
	for what, err := range <-stopped {
		if interceptor.ReasonOf(err) != e.reason {
			t.Errorf("the handler got %v from %s, want %s", err, what, e.reason)
		}
	}
	got := drain(cs)
	switch {
	case !e.setup.serveHTTP:
		got.is(t, e.reason)
	case got.reply == "":
		got.throughNetHTTP(t).is(t, e.reason)
	default:
		got.hasStatus(t, e.reason) // The header had gone.
	}
	r.expectCounts("rpcward.streams.ended", counts{labels(k, e.reason): 1})
	if line := only(t, "log lines", r.logLines("ended a stream")); line["reason"] != string(e.reason) || line["cause"] == "" || line["fix"] == "" {
		t.Errorf("the log line is %q, want the reason, a cause and a fix", line)
	}
	r.expectSecret(got, token)
}

// The time for which a stream runs before a strike spans a key refresh and an introspection.
const aWhile = 7 * time.Second

func TestStreamsEndWithTheirToken(t *testing.T) {
	for i, e := range endings() {
		for _, a := range []activity{idle, busy, receiving, sending} {
			t.Run(e.name+"/"+a.name, func(t *testing.T) {
				forEach(t, a.kinds(), func(t *testing.T, k kind) { endings()[i].check(t, k, a, aWhile) })
			})
		}
	}
}

// kinds leaves out the send of a client stream, whose single reply never waits.
func (a activity) kinds() []kind {
	return slices.DeleteFunc(slices.Clone(streamKinds), func(k kind) bool { return a.name == sending.name && !k.server })
}

func TestOutliveTokenExemptsFromExpiryOnly(t *testing.T) {
	outliving := &rule{Authenticated: true, OutliveToken: true}
	for i, e := range endings() {
		if e.strike == nil {
			continue
		}
		t.Run(e.name, func(t *testing.T) {
			forEach(t, streamKinds, func(t *testing.T, k kind) {
				e, runFor := endings()[i], streamTokenLifetime+2*time.Minute
				if e.opaque {
					runFor = aWhile // The issuer calls every expired token inactive.
				}
				e.setup.rule = outliving
				e.check(t, k, receiving, runFor)
			})
		})
	}
	for name, delay := range map[string]time.Duration{"between look-ups": 0, "during a look-up": 3 * time.Second} {
		bubble(t, "an introspected token expires "+name, func(t *testing.T) {
			r := newRig(t, setup{rule: outliving, issuer: introspected})
			cs := r.open(bidi, bearer(r.issuer.OpaqueToken(vt.Lifetime(7*time.Second))))
			synctest.Wait()
			r.issuer.SetDelay(delay)
			time.Sleep(time.Minute)
			converse(cs, "hello").is(t, passes)
			if n := r.issuer.Requests(vt.Introspection); n != 2 {
				t.Errorf("the issuer was asked %d times, want twice and not after the expiry", n)
			}
		})
	}
	bubble(t, "an expired token opens no stream", func(t *testing.T) {
		r := newRig(t, setup{rule: outliving})
		r.expect("TOKEN_EXPIRED", bidi, r.token(vt.Expired()))
	})
}

func TestAStreamOutlastsWhatDoesNotConcernIt(t *testing.T) {
	for name, event := range map[string]func(*rig){
		"another subject is revoked": func(r *rig) { r.revoke(verifier.Revocation{Subject: "bob"}) },
		"its key gets a new certificate": func(r *rig) {
			renewed := strings.Replace(string(r.issuer.KeySet()), `"kid"`, `"x5t":"`+strings.Repeat("A", 27)+`","kid"`, 1)
			r.issuer.Override(vt.Keys, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(renewed)) })
		},
		"a new key is added":               func(r *rig) { r.issuer.RotateKeys() },
		"an outage within the stale limit": func(r *rig) { r.issuer.SetDown(true) },
	} {
		bubble(t, name, func(t *testing.T) {
			r := newRig(t, setup{verifier: revocable()})
			cs := r.open(bidi, r.token())
			synctest.Wait()
			event(r)
			time.Sleep(11 * time.Minute)
			converse(cs, "hello").is(t, passes)
		})
	}
	bubble(t, "a stream that has finished is not ended again", func(t *testing.T) {
		r := newRig(t, setup{verifier: revocable()})
		r.expect(passes, bidi, r.token(vt.Lifetime(time.Second)))
		r.revoke(verifier.Revocation{Subject: vt.DefaultSubject})
		time.Sleep(time.Minute)
		r.expectCounts("rpcward.streams.ended", counts{})
	})
	bubble(t, "a public stream does not follow a token that it never read", func(t *testing.T) {
		r := newRig(t, setup{rule: &rule{Public: true}})
		cs := r.open(bidi, r.token(vt.Lifetime(time.Second)))
		time.Sleep(time.Minute)
		converse(cs, "hello").is(t, passes)
	})
}

func TestOptionalAndIDTokenStreamsEndToo(t *testing.T) {
	for name, c := range map[string]struct {
		rule *rule
		mint func(*vt.Issuer, ...vt.TokenOption) string
	}{
		"optional": {&rule{Optional: true}, (*vt.Issuer).AccessToken},
		"id_token": {&rule{IdToken: true}, (*vt.Issuer).IDToken},
	} {
		bubble(t, name, func(t *testing.T) {
			r := newRig(t, setup{rule: c.rule})
			cs := r.open(bidi, bearer(c.mint(r.issuer, vt.Lifetime(time.Second))))
			time.Sleep(2 * time.Second)
			converse(cs).is(t, "TOKEN_EXPIRED")
		})
	}
}

func TestAMessageThatWaitedIsNotHandedOverAfterTheEnd(t *testing.T) {
	for name, s := range map[string]setup{"WriteStatus": {}, "fallback": {install: withoutWriteStatus}} {
		bubble(t, name, func(t *testing.T) {
			received := make(chan error, 1)
			s.stream = func(ss grpc.ServerStream) error {
				_ = ss.SendMsg(wrapperspb.String("sent in time"))
				time.Sleep(2 * time.Second)
				received <- ss.RecvMsg(new(text))
				return nil
			}
			r := newRig(t, s)
			cs := r.open(bidi, r.token(vt.Lifetime(time.Second)))
			_ = cs.SendMsg(wrapperspb.String("waiting"))

			if err := <-received; interceptor.ReasonOf(err) != "TOKEN_EXPIRED" {
				t.Errorf("the handler's receive gave %v", err)
			}
			got := drain(cs)
			got.is(t, "TOKEN_EXPIRED")
			if got.reply != "sent in time" {
				t.Errorf("a slow client drained %q", got.reply)
			}
		})
	}
}

func TestATokenThatGoesBadDuringItsCheckOpensNoStream(t *testing.T) {
	for reason, spoil := range map[verifier.Reason]func(*rig){
		"TOKEN_REVOKED": func(r *rig) { r.revoke(verifier.Revocation{Subject: vt.DefaultSubject}) },
		"TOKEN_EXPIRED": func(*rig) { time.Sleep(2 * time.Second) },
	} {
		bubble(t, string(reason), func(t *testing.T) {
			var r *rig
			slow := interceptor.WithCheck(func(context.Context, interceptor.Call) error { spoil(r); return nil })
			r = newRig(t, setup{verifier: revocable(), guard: []interceptor.Option{slow}})
			r.expect(reason, bidi, r.token(vt.Lifetime(time.Second)))
		})
	}
}
