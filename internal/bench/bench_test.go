package main

import (
	"strings"
	"testing"
	"time"

	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// A peer that skipped a check would make the comparison unfair to the others.
func TestPeersDoTheSameJob(t *testing.T) {
	for algorithm := range strings.SplitSeq(*algorithms, ",") {
		issuer := newIssuer(algorithm)
		for _, p := range peersFor(issuer, algorithm) {
			if err := p.verify(mint(issuer, 0)); err != nil {
				t.Errorf("%s refuses a genuine %s token: %v", p.name, algorithm, err)
			}
			for fault, option := range map[string]verifiertest.TokenOption{
				"signature": verifiertest.ForeignKey(), "issuer": verifiertest.Claim("iss", "https://other.example"),
				"audience": verifiertest.Audience("other"), "expiry": verifiertest.Expired(),
			} {
				if p.verify(issuer.AccessToken(verifiertest.Header("typ", "JWT"), option)) == nil {
					t.Errorf("%s does not check the %s of an %s token", p.name, fault, algorithm)
				}
			}
		}
	}
}

func TestAllocations(t *testing.T) {
	const runs = 500
	issuer := newIssuer("RS256")
	tokens := mintMany(issuer, runs+1)
	v := verifierFor(issuer)
	defer closer(v)()
	each := func(op func(i int)) float64 {
		i := -1
		return testing.AllocsPerRun(runs, func() { i++; op(i) })
	}
	bare := floorFor(issuer, tokens)
	verify := func(i int) { must(v.VerifyAccessToken(background, tokens[i])) }

	floor, first, again := each(func(i int) { check(bare(i)) }), each(verify), each(verify)
	if first > floor+15 || again > 0 {
		t.Errorf("the floor takes %v allocations, first sight %v and a repeat %v; want at most 15 more, and none", floor, first, again)
	}
}

func TestShortSoak(t *testing.T) {
	if s := runSoak(1000, 2, 100*time.Millisecond); s.failed() {
		t.Errorf("%d calls passed and %d were refused; %d and %d more wrongly so; %d faults were not followed",
			s.passed.Load(), s.refused.Load(), s.wronglyAccepted.Load(), s.wronglyRefused.Load(), s.stuck)
	}
}
