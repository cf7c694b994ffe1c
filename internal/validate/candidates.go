package validate

import (
	"context"
	"slices"
	"time"

	"github.com/rpcward/rpcward/internal/discovery"
	"github.com/rpcward/rpcward/internal/keycache"
)

// A candidate is a configured issuer that a token may belong to. Several may
// share both iss and kid: the token belongs to the one whose key verifies it.
type candidate struct {
	issuer *Issuer
	keys   *keycache.Snapshot
	named  bool // under these keys it answers to the token's iss; if not, it may yet
	rank   int  // lower is tried first
	asks   int  // how often it has been asked for a refetch
	spent  bool // asking again would bring nothing

	awaited <-chan struct{} // a refetch whose keys have not been looked at yet
}

// mostAsks covers a wait for the first load, one for a refetch that was already
// running, and the token's own.
const mostAsks = 3

// chooseCandidates is all that a claim may do before the signature holds.
func (c *check) chooseCandidates(id *identity) {
	for _, issuer := range c.v.cfg.Issuers {
		keys := issuer.keys.Snapshot()
		if named := issuer.answersTo(id, &keys.Publication); named || issuer.mayAnswerTo(id, keys) {
			c.candidates = append(c.candidates, candidate{issuer: issuer, keys: keys, named: named})
		}
	}
	if len(c.candidates) < 2 {
		return
	}
	ownURL := false
	for i := range c.candidates {
		cand := &c.candidates[i]
		cand.rank = c.rank(cand)
		ownURL = ownURL || cand.named && discovery.Same(cand.issuer.Source.URL, id.iss)
	}
	// An iss that is one issuer's own URL is not going to be another's name, so
	// that other's outage does not change what its tokens get.
	if ownURL {
		c.candidates = slices.DeleteFunc(c.candidates, func(cand candidate) bool {
			return !cand.named && !discovery.Same(cand.issuer.Source.URL, id.iss)
		})
	}
	slices.SortStableFunc(c.candidates, func(a, b candidate) int { return a.rank - b.rank })
}

// rank orders candidates by the token's hints. Where two publish the same key,
// it also gives the token to the one that is configured for its tenant alone.
func (c *check) rank(cand *candidate) int {
	const (
		multiTenant = 4
		noCert      = 2
		noHint      = 1
	)
	rank := 0
	if cand.issuer.Tenants != nil {
		rank += multiTenant
	}
	if wanted := wantedKey(c.jws.Key); !slices.ContainsFunc(cand.keys.Keys, wanted.hasCertOf) {
		rank += noCert
	}
	if hints := cand.issuer.Hints; len(hints) == 0 || hints.Unmet(c.unverified) != nil {
		rank += noHint
	}
	return rank
}

func (cand *candidate) usable(now time.Time) bool { return cand.named && cand.keys.Usable(now) }

// search reports whether any candidate passes the test. Only when all have failed
// does it ask for refetches, and it then tests each as its own ends, so that one
// issuer's outage never delays another's token.
func (c *check) search(ctx context.Context, test func(*candidate) bool) bool {
	for i := range c.candidates {
		if cand := &c.candidates[i]; cand.usable(c.Now) && test(cand) {
			return true
		}
	}
	var waits refetches
	defer waits.stop()
	for i := range c.candidates {
		waits.add(i, &c.candidates[i], c.Now)
	}
	id := identityOf(c.unverified, c.Kind)
	for {
		i, ok := waits.next(ctx)
		if !ok {
			return false
		}
		cand := &c.candidates[i]
		cand.awaited = nil
		before, wasUsable := cand.keys, cand.usable(c.Now)
		c.Now, cand.keys = time.Now(), cand.issuer.keys.Snapshot()
		cand.named = cand.issuer.answersTo(&id, &cand.keys.Publication)
		if changed := !wasUsable || !slices.Equal(before.Keys, cand.keys.Keys); changed && cand.usable(c.Now) && test(cand) {
			return true
		}
		// A fetch that has just failed would fail again, and spend the refetch.
		cand.spent = cand.spent || cand.keys.Err != nil
		if cand.named || cand.issuer.mayAnswerTo(&id, cand.keys) {
			waits.add(i, cand, c.Now)
		}
	}
}

// refetches waits for several candidates' refetches at once.
type refetches struct {
	pending int
	ended   chan int // the indexes of candidates
	stopped chan struct{}
}

func (r *refetches) add(index int, cand *candidate, now time.Time) {
	if cand.awaited == nil && !cand.spent && cand.asks < mostAsks {
		cand.asks++
		cand.awaited, cand.spent = cand.issuer.keys.Refetch(cand.keys, now)
	}
	done := cand.awaited
	if done == nil {
		return
	}
	if r.ended == nil {
		r.ended, r.stopped = make(chan int), make(chan struct{})
	}
	r.pending++
	go func(ended chan<- int, stopped <-chan struct{}) {
		select {
		case <-done:
		case <-stopped:
			return
		}
		select {
		case ended <- index:
		case <-stopped:
		}
	}(r.ended, r.stopped)
}

func (r *refetches) next(ctx context.Context) (index int, ok bool) {
	if r.pending == 0 {
		return 0, false
	}
	select {
	case index = <-r.ended:
		r.pending--
		return index, true
	case <-ctx.Done():
		return 0, false
	}
}

func (r *refetches) stop() {
	if r.stopped != nil {
		close(r.stopped)
	}
}
