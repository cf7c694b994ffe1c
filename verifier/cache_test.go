package verifier_test

import (
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// What a hit may not skip is tested with each check: see fixture.accessRows.

func TestARepeatedTokenSharesItsClaims(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		token := issuer.AccessToken(claim("padding", strings.Repeat("x", 3000)))
		f, uncached := start(t, issuer.Config()), start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{CacheBytes: 1}))
		first := f.access("first", token, passes).Claims
		advance(defaultRefresh)
		equal(t, "shared, across a refresh", f.access("second", token, passes).Claims == first, true)
		equal(t, "shared, with no cache", uncached.access("first", token, passes).Claims == uncached.access("second", token, passes).Claims, false)

		f.access("with another signature", withPart(token, 2, partOf(issuer.AccessToken(), 2)), verifier.SignatureInvalid)
		f.id("as the other kind", token, verifier.AudienceMismatch)
		start(t, verifiertest.New().Config()).access("at another verifier", token, verifier.IssuerUntrusted)
	})
}

func TestTheCacheStaysWithinItsLimit(t *testing.T) {
	const limit, tokens, size = 1 << 20, 400, 30 << 10
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f, before := start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{CacheBytes: limit})), heap()
		for range tokens {
			f.access("a large token", issuer.AccessToken(claim("padding", strings.Repeat("x", size))), passes)
		}
		advance(defaultRefresh)
		if grown := heap() - before; grown > 2*limit {
			t.Errorf("%d bytes of claims left %d on the heap, with a limit of %d", tokens*size, grown, limit)
		}
	})
}

func TestATokenSeenBeforeCostsNoAllocation(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector allocates")
	}
	for name, opts := range map[string][]verifier.Option{"by default": nil, "with revocation": {verifier.WithRevocation()}} {
		issuer := verifiertest.New()
		f, ctx := launch(t, []verifier.Issuer{issuer.Config()}, opts...), t.Context()
		token := issuer.AccessToken(claim("scope", "a b"), claim("padding", strings.Repeat("x", 2000)))
		equal(t, name+": allocations", testing.AllocsPerRun(200, func() { must(f.VerifyAccessToken(ctx, token)) }), 0)
	}
}
