package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

var soakCalls = flag.Int64("calls", 1_500_000, "how many calls the soak makes, at least")

// A soak calls a guarded server without pause while its issuer misbehaves.
type soak struct {
	pace     time.Duration // the scheduled refresh, which sets the length of each fault
	issuer   *verifiertest.Issuer
	verifier *verifier.Verifier
	client   ordersv1.OrdersClient

	// A call holds mu for reading, so a token leaves a list only once no call has it.
	mu           sync.RWMutex
	genuine, bad []string

	minted                          int
	passed, refused                 atomic.Int64
	wronglyAccepted, wronglyRefused atomic.Int64
	stuck                           int // faults that the verifier did not follow in time
	footprints                      []footprint
}

func soakAndReport() {
	began := time.Now()
	s := runSoak(*soakCalls, 9, 250*time.Millisecond)
	cycles := len(s.footprints)
	// The cache fills during the first cycles.
	early, late := worst(s.footprints[cycles/3:cycles*2/3]), worst(s.footprints[cycles*2/3:])
	fmt.Printf("\nSoak: %d calls in %v, through %d cycles of rotation, withdrawal, revocation, outage and slow replies\n",
		s.passed.Load()+s.refused.Load(), time.Since(began).Round(time.Second), cycles)
	fmt.Printf("%d genuine calls passed, and %d were refused\n", s.passed.Load(), s.wronglyRefused.Load())
	fmt.Printf("%d bad calls were refused, and %d passed; the issuer had %d requests for keys\n",
		s.refused.Load(), s.wronglyAccepted.Load(), s.issuer.Requests(verifiertest.Keys))
	fmt.Printf("middle third, then last third: heap at most %.1f, then %.1f MiB; goroutines at most %d, then %d\n",
		early.heap/mebibyte, late.heap/mebibyte, early.goroutines, late.goroutines)
	if s.failed() || late.heap > early.heap*1.1 || late.goroutines > early.goroutines+callers {
		fmt.Println("FAILED")
		os.Exit(1)
	}
}

func (s *soak) failed() bool {
	return s.wronglyAccepted.Load() > 0 || s.wronglyRefused.Load() > 0 || s.stuck > 0 || s.passed.Load() == 0 || s.refused.Load() == 0
}

func worst(footprints []footprint) (most footprint) {
	for _, f := range footprints {
		most.heap, most.goroutines = max(most.heap, f.heap), max(most.goroutines, f.goroutines)
	}
	return most
}

func runSoak(calls int64, cycles int, pace time.Duration) *soak {
	s := &soak{pace: pace, issuer: must(verifiertest.Listen("127.0.0.1:0"))}
	defer s.issuer.Close()
	s.verifier = must(verifier.New(
		[]verifier.Issuer{{URL: s.issuer.URL(), Audiences: []string{audience}, RefreshInterval: pace, RefetchInterval: 4 * pace}},
		silent, verifier.WithRevocation(), verifier.WithLimits(verifier.Limits{FetchTimeout: 2 * pace, CacheBytes: mebibyte})))
	defer closer(s.verifier)()
	check(s.verifier.Ready(background))
	var stop func()
	s.client, stop = connect(guarded(s.verifier)...)
	defer stop()
	s.genuine, s.bad = s.mintGenuine(), s.forge()

	ctx, cancel := context.WithCancel(background)
	var running sync.WaitGroup
	for seed := range callers {
		running.Go(func() {
			for random := rand.New(rand.NewPCG(uint64(seed), 0)); ctx.Err() == nil; {
				// A quarter of the callers are the flood.
				s.call(random, seed%4 != 0)
			}
		})
	}
	for !s.failed() && s.passed.Load()+s.refused.Load() < calls || len(s.footprints) < cycles {
		s.cycle()
		s.mu.Lock()
		s.footprints = append(s.footprints, measureFootprint())
		s.mu.Unlock()
	}
	cancel()
	running.Wait()
	return s
}

func (s *soak) call(random *rand.Rand, genuine bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	tokens := s.bad
	if genuine {
		tokens = s.genuine
	}
	err := s.send(tokens[random.IntN(len(tokens))], random.IntN(10) == 0)
	switch {
	case genuine && err == nil:
		s.passed.Add(1)
	case genuine:
		if s.wronglyRefused.Add(1) == 1 {
			fmt.Println("a genuine call was refused:", err)
		}
	case interceptor.ReasonOf(err) != "":
		s.refused.Add(1)
	default:
		if s.wronglyAccepted.Add(1) == 1 {
			fmt.Println("a bad call was not refused by the guard:", err)
		}
	}
}

func (s *soak) send(token string, onStream bool) error {
	ctx, cancel := context.WithCancel(sending(background, token))
	defer cancel()
	if !onStream {
		return errorOf(s.client.Get(ctx, request))
	}
	stream, err := s.client.Lookup(ctx)
	if err != nil {
		return err
	}
	return roundTrip(stream)
}

func (s *soak) mintGenuine() []string {
	tokens := make([]string, 400)
	for i := range tokens {
		s.minted++
		tokens[i] = mint(s.issuer, s.minted)
	}
	return tokens
}

func (s *soak) forge() []string {
	allowed := verifiertest.Scopes("orders.read")
	var tokens []string
	for range 10 {
		genuine := s.issuer.AccessToken(allowed)
		tokens = append(tokens,
			s.issuer.AccessToken(allowed, verifiertest.ForeignKey()),
			s.issuer.AccessToken(allowed, verifiertest.UnknownKey()),
			s.issuer.AccessToken(allowed, verifiertest.Algorithm("none")),
			s.issuer.AccessToken(allowed, verifiertest.Algorithm("HS256")),
			s.issuer.AccessToken(allowed, verifiertest.Expired()),
			s.issuer.AccessToken(allowed, verifiertest.Audience("another")),
			s.issuer.AccessToken(),
			s.issuer.IDToken(allowed),
			genuine[:len(genuine)-8]+"AAAAAAAA")
	}
	return tokens
}

// cycle goes through each fault once.
func (s *soak) cycle() {
	// Under the flood, a new key works by the next scheduled refresh.
	s.issuer.RotateKeys()
	old, next := s.genuine, s.mintGenuine()
	s.await(func() bool { return s.send(next[0], false) == nil })
	s.update(func() { s.genuine, s.bad = next[10:], s.forge() })

	s.issuer.WithdrawOldKeys()
	s.await(func() bool { return s.send(old[0], false) != nil })
	s.update(func() { s.bad = slices.Concat(s.bad, old[:50]) })

	for _, token := range next[:10] {
		claims := must(s.verifier.VerifyAccessToken(background, token))
		check(s.verifier.Revoke(background, verifier.Revocation{TokenID: claims.TokenID()}))
	}
	s.update(func() { s.bad = slices.Concat(s.bad, next[:10]) })

	s.issuer.SetDown(true)
	time.Sleep(4 * s.pace)
	s.issuer.SetDown(false)

	for _, delay := range []time.Duration{s.pace, 10 * s.pace} { // within the timeout, then past it
		s.issuer.SetDelay(delay)
		time.Sleep(4 * s.pace)
	}
	s.issuer.SetDelay(0)
}

func (s *soak) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *soak) await(done func() bool) {
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(s.pace / 10) {
		if time.Now().After(deadline) {
			s.stuck++
			fmt.Println("the verifier did not follow a change of keys")
			return
		}
	}
}
