package interop

import (
	"context"
	"crypto/rand"
	"maps"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// fleet is three server processes on one Redis, and an operator who revokes from a fourth.
type fleet struct {
	settings fleetSettings
	ca       authority
	issuer   *verifiertest.Issuer
	operator *verifier.Verifier
	replicas []replica
	clients  []ordersv1.OrdersClient
}

func startFleet(t *testing.T, masterName string, redisAddrs ...string) *fleet {
	t.Helper()
	f := &fleet{ca: newAuthority(t), issuer: verifiertest.Start(t)}
	f.settings = fleetSettings{f.issuer.URL(), redisAddrs, masterName}
	operator, client, err := f.settings.newVerifier()
	check(t, err)
	f.operator = operator
	t.Cleanup(func() {
		operator.Close()
		client.Close()
	})
	for range 3 {
		f.grow(t)
	}
	f.await(t, f.newUser().token, allowed)
	return f
}

func (f *fleet) grow(t *testing.T) {
	t.Helper()
	r := startReplica(t, f.ca, f.settings)
	f.replicas, f.clients = append(f.replicas, r), append(f.clients, r.dial(t, nil))
}

// user has an access token whose subject, token ID and session ID are all id.
type user struct{ id, token string }

func (f *fleet) newUser() user {
	id := rand.Text()
	return user{id, f.issuer.AccessToken(verifiertest.Scopes(readWrite...),
		verifiertest.Subject(id), verifiertest.Claim("jti", id), verifiertest.Claim("sid", id))}
}

func (f *fleet) newIDToken() string {
	return f.issuer.IDToken(verifiertest.Claim("nonce", "nonce"), verifiertest.Subject(rand.Text()))
}

// bearer sends a token by hand, so that one connection serves every token and nothing is retried.
func bearer(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

// await waits until each replica in turn has answered the token with want.
func (f *fleet) await(t *testing.T, token string, want outcome) {
	t.Helper()
	for _, client := range f.clients {
		eventually(t, func() error { return want.of(get(bearer(callContext(t), token), client)) })
	}
}

// signInEverywhere sends one ID token to every replica at once, and counts the outcomes.
func (f *fleet) signInEverywhere(t *testing.T, token string) map[outcome]int {
	ctx, begin := bearer(callContext(t), token), make(chan struct{})
	outcomes := make(chan outcome)
	for _, client := range f.clients {
		go func() {
			<-begin
			_, err := client.SignIn(ctx, &ordersv1.SignInRequest{Attempt: "nonce"})
			outcomes <- outcomeOf(err)
		}()
	}
	close(begin)
	counts := map[outcome]int{}
	for range f.clients {
		counts[<-outcomes]++
	}
	return counts
}

func (f *fleet) expectSignIns(t *testing.T, token string, want map[outcome]int) {
	t.Helper()
	if got := f.signInEverywhere(t, token); !maps.Equal(got, want) {
		t.Fatalf("one ID token at every replica: got %v, want %v", got, want)
	}
}

func (f *fleet) expectSingleUse(t *testing.T, token string) {
	t.Helper()
	f.expectSignIns(t, token, map[outcome]int{allowed: 1, unauthenticated(verifier.TokenReplayed): len(f.clients) - 1})
}

// watchEverywhere opens a stream on every replica. The channel gets the end of each.
func (f *fleet) watchEverywhere(t *testing.T, token string) <-chan error {
	t.Helper()
	ends := make(chan error, len(f.clients))
	for _, client := range f.clients {
		stream := must(watch(bearer(callContext(t), token), client))(t)
		go func() {
			_, err := stream.Recv()
			ends <- err
		}()
	}
	return ends
}

// expectRevocation requires that each kind of revocation ends its streams on
// every replica within a second, and no other streams.
func (f *fleet) expectRevocation(t *testing.T) {
	t.Helper()
	bystanders := f.watchEverywhere(t, f.newUser().token)
	for kind, revocation := range map[string]func(id string) verifier.Revocation{
		"token":   func(id string) verifier.Revocation { return verifier.Revocation{TokenID: id} },
		"session": func(id string) verifier.Revocation { return verifier.Revocation{SessionID: id} },
		"subject": func(id string) verifier.Revocation { return verifier.Revocation{Subject: id} },
	} {
		u := f.newUser()
		ends := f.watchEverywhere(t, u.token)
		check(t, f.operator.Revoke(t.Context(), revocation(u.id)))
		stored := time.Now()
		for range f.clients {
			check(t, unauthenticated(verifier.TokenRevoked).of(<-ends))
		}
		took := time.Since(stored)
		t.Logf("by %s: the last of %d streams ended %v after Revoke returned", kind, len(f.clients), took.Round(10*time.Microsecond))
		if took > time.Second {
			t.Error("want a second at most")
		}
		for _, client := range f.clients {
			check(t, unauthenticated(verifier.TokenRevoked).of(get(bearer(callContext(t), u.token), client)))
		}
	}
	if len(bystanders) > 0 {
		t.Errorf("another user's stream ended: %v", <-bystanders)
	}
}

// revokeAndKeepTrying revokes a token that every replica has cached, and then
// keeps calling with it until the test ends. No call may pass.
func (f *fleet) revokeAndKeepTrying(t *testing.T) user {
	t.Helper()
	u := f.newUser()
	f.await(t, u.token, allowed)
	check(t, f.operator.Revoke(t.Context(), verifier.Revocation{TokenID: u.id}))
	f.await(t, u.token, unauthenticated(verifier.TokenRevoked))
	f.keepTrying(t, u.token, f.clients...)
	return u
}

func (f *fleet) keepTrying(t *testing.T, revoked string, clients ...ordersv1.OrdersClient) {
	ctx := bearer(t.Context(), revoked)
	var callers sync.WaitGroup
	for _, client := range clients {
		callers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
				if get(ctx, client) == nil {
					t.Error("a revoked token got through")
					return
				}
			}
		})
	}
	t.Cleanup(callers.Wait)
}

// awaitRecovery waits until every member has reached Redis again, to read and to write.
func (f *fleet) awaitRecovery(t *testing.T) {
	t.Helper()
	marker := f.newUser()
	eventually(t, func() error { return f.operator.Revoke(t.Context(), verifier.Revocation{TokenID: marker.id}) })
	f.await(t, marker.token, unauthenticated(verifier.TokenRevoked))
	f.await(t, f.newUser().token, allowed)
	for _, client := range f.clients {
		eventually(t, func() error {
			_, err := client.SignIn(bearer(callContext(t), f.newIDToken()), &ordersv1.SignInRequest{Attempt: "nonce"})
			return err
		})
	}
}
