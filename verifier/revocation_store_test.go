package verifier_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// A sharedList is a RevocationStore whose followers poll it every second.
type sharedList struct {
	latency time.Duration // before a follower's first read

	mu      sync.Mutex
	entries []verifier.Revocation
	err     error
}

var errStoreDown = errors.New("the store is down")

func (s *sharedList) fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = err
}

func (s *sharedList) add(r verifier.Revocation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.entries = append(s.entries, r)
}

func (s *sharedList) read() ([]verifier.Revocation, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.entries, s.err
}

func (s *sharedList) Publish(_ context.Context, r verifier.Revocation) error {
	_, err := s.read()
	if err == nil {
		s.add(r)
	}
	return err
}

func (s *sharedList) Follow(ctx context.Context, apply func([]verifier.Revocation, time.Time)) error {
	for wait := s.latency; ; wait = time.Second {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		}
		entries, err := s.read()
		if err != nil {
			return err
		}
		apply(entries, time.Now())
	}
}

// following returns a verifier that follows the store, just after its first read.
func following(t *testing.T, issuer *verifiertest.Issuer, store *sharedList, opts ...verifier.Option) *fixture {
	t.Helper()
	return start(t, issuer.Config(), append(opts, verifier.WithRevocationStore(store))...)
}

func alice(issuer *verifiertest.Issuer) verifier.Revocation {
	return verifier.Revocation{IssuerID: issuer.URL(), Subject: "alice", IssuedBefore: time.Now(), Until: time.Now().Add(time.Hour)}
}

func TestRevocationsReachEveryReplica(t *testing.T) {
	bubble(t, "that is running", func(t *testing.T) {
		issuer, store := verifiertest.New(), new(sharedList)
		here, there, token := following(t, issuer, store), following(t, issuer, store), issuer.AccessToken()
		there.access("before", token, passes)
		here.revoke(verifier.Revocation{Subject: "alice"})
		here.access("here, at once", token, revoked)
		stored := must(store.read())[0]
		equal(t, "the stored issuer", stored.IssuerID, issuer.URL())
		equal(t, "how long it is stored", time.Until(stored.Until), 24*time.Hour+time.Minute)
		advance(time.Second)
		there.access("there", token, revoked)
	})
	bubble(t, "that has just started", func(t *testing.T) {
		issuer, store := verifiertest.New(), &sharedList{latency: 2 * time.Second}
		store.add(alice(issuer))
		f := following(t, issuer, store)
		f.isNotReady("revocations")
		go f.access("another subject", issuer.AccessToken(claim("sub", "bob")), passes)
		go f.access("one that expires as it waits", issuer.AccessToken(claim("sub", "bob"), lifetime(time.Second)), verifier.TokenExpired)
		go f.access("the revoked subject", issuer.AccessToken(), revoked)
		equal(t, "Ready", f.Ready(t.Context()), nil)
		advance(time.Second)
	})
}

func TestAStaleRevocationListRefusesUntilItHasCaughtUp(t *testing.T) {
	for name, c := range map[string]struct{ configured, limit time.Duration }{
		"by default":    {0, 30 * time.Second},
		"as configured": {5 * time.Second, 5 * time.Second},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer, store := verifiertest.New(), new(sharedList)
			f := following(t, issuer, store, verifier.WithLimits(verifier.Limits{RevocationStaleness: c.configured}))
			alices, bobs := issuer.AccessToken(), issuer.AccessToken(claim("sub", "bob"))
			store.fail(errStoreDown)
			store.add(alice(issuer))
			advance(c.limit)
			f.accessRows([]row{{"at the limit", alices, passes}, {"at the limit", bobs, passes}})
			advance(1)
			f.access("past it", bobs, verifier.StoreUnavailable).says(errStoreDown.Error())
			f.isNotReady(errStoreDown.Error())
			f.logged(errStoreDown.Error())

			store.fail(nil)
			advance(3 * time.Second)
			f.isReady()
			f.accessRows([]row{{"revoked in the outage", alices, revoked}, {"not revoked", bobs, passes}})
		})
	}
}

func TestARevocationStoreThatWasNeverRead(t *testing.T) {
	bubble(t, "and is down", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := following(t, issuer, &sharedList{err: errStoreDown}), issuer.IDToken()
		instantly(t, "the refusal", func() { f.id("a token", token, verifier.StoreUnavailable) })
	})
	bubble(t, "and hangs", func(t *testing.T) {
		issuer := verifiertest.New()
		following(t, issuer, &sharedList{latency: time.Hour}).access("a token", issuer.AccessToken(), verifier.StoreUnavailable)
	})
	bubble(t, "is waited for, even where stale lists are allowed", func(t *testing.T) {
		issuer, store := verifiertest.New(), &sharedList{latency: time.Second}
		store.add(alice(issuer))
		following(t, issuer, store, verifier.AllowStaleRevocations()).access("a revoked token", issuer.AccessToken(), revoked)
		began := time.Now()
		equal(t, "Ready", following(t, issuer, store, verifier.AllowStaleRevocations()).Ready(t.Context()), nil)
		equal(t, "its wait", time.Since(began), store.latency)
	})
	bubble(t, "where the operator allows stale lists", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := following(t, issuer, &sharedList{err: errStoreDown}, verifier.AllowStaleRevocations()), issuer.AccessToken()
		f.access("a token", token, passes)
		equal(t, "Revoke", verifier.ReasonOf(f.Revoke(t.Context(), alice(issuer))), verifier.StoreUnavailable)
		f.access("once it is revoked here", token, revoked)
	})
}
