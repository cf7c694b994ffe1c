package main

import (
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"

	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func revokingIn(redis *miniredis.Miniredis, more string) string {
	return "stores: {revocation: redis, redis: {addresses: '" + redis.Addr() + "'}, " + more + "}"
}

func TestRevokeReachesAnotherProcess(t *testing.T) {
	issuer := verifiertest.Start(t)
	token := issuer.AccessToken(verifiertest.Claim("jti", "t1"), verifiertest.Claim("sid", "s1"))
	earlier := time.Now().Add(-time.Hour).Format(time.RFC3339)
	for flags, want := range map[string]int{
		"--token-id t1":   exitFailed,
		"--token-id t2":   exitOK,
		"--session s1":    exitFailed,
		"--subject alice": exitFailed,
		"--subject alice --issued-before " + earlier: exitOK,
	} {
		// With stale lists allowed, verify must still wait for the first one.
		for _, more := range []string{"", "allow_stale_revocations: true"} {
			file := configOf(t, issuer, revokingIn(miniredis.RunT(t), more))
			rpcward(t, "", append([]string{"revoke", "--config", file}, strings.Fields(flags)...)...).want(t, exitOK, "Revoked the token")
			rpcward(t, token, "verify", "--config", file).want(t, want, "revocation")
		}
	}
}

func TestRevokeNeedsNothingOfTheIssuers(t *testing.T) {
	issuer, redis := verifiertest.Start(t), miniredis.RunT(t)
	file := configOf(t, issuer, "    introspection: {client_id: a, client_secret: {env: NOT_SET}}\ndescriptor_sets: absent.binpb\n"+revokingIn(redis, ""))
	rpcward(t, "", "revoke", "--config", file, "--subject", "alice").want(t, exitOK)
	if n := issuer.Requests(verifiertest.Discovery); n != 0 {
		t.Errorf("the issuer got %d requests", n)
	}
}

func TestRevokeFailures(t *testing.T) {
	issuer, redis := verifiertest.Start(t), miniredis.RunT(t)
	revoke := func(rest string, flags ...string) result {
		return rpcward(t, "", append([]string{"revoke", "--config", configOf(t, issuer, rest)}, flags...)...)
	}
	for _, rest := range []string{"", "stores: {revocation: memory}"} {
		revoke(rest, "--subject", "a").want(t, exitUsage, "stores.revocation: want redis", "a store that they share")
	}
	shared := revokingIn(redis, "")
	two := "  - {id: other, url: '" + issuer.URL() + "/other', audiences: a}\n" + shared
	revoke(shared).want(t, exitUsage, "token-id session subject")
	revoke(shared, "--subject", "a", "--session", "b").want(t, exitUsage)
	revoke(shared, "--subject", "").want(t, exitUsage, "--subject is empty")
	revoke(shared, "--subject", "a\r").want(t, exitUsage, "line break")
	revoke(shared, "--session", "a", "--issued-before", "2026-01-01T00:00:00Z").want(t, exitUsage, "goes with --subject")
	revoke(shared, "--subject", "a", "--issued-before", "2026-01-01 00:00").want(t, exitUsage, "with its zone")
	revoke(shared, "--subject", "a", "--issuer", "other").want(t, exitUsage, "--issuer must be one of")
	revoke(two, "--subject", "a").want(t, exitUsage, "--issuer must be one of")
	revoke(two, "--subject", "a", "--issuer", "other").want(t, exitOK, `from issuer "other"`)

	redis.SetError("ERR out of order")
	revoke(shared, "--subject", "a").want(t, exitUnreachable, "may not have the revocation").wantWithout(t, "this process")
	rpcward(t, issuer.AccessToken(), "verify", "--config", configOf(t, issuer, shared)).want(t, exitUnreachable, "STORE_UNAVAILABLE")
	stale := configOf(t, issuer, revokingIn(redis, "allow_stale_revocations: true"))
	rpcward(t, issuer.AccessToken(), "verify", "--config", stale).want(t, exitOK, "let the token pass unchecked")
}
