package redisstore

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func replica(t *testing.T, m *miniredis.Miniredis, issuer *verifiertest.Issuer) *verifier.Verifier {
	t.Helper()
	s := open(t, m)
	v, err := verifier.New([]verifier.Issuer{issuer.Config()},
		verifier.WithReplayStore(s), verifier.WithRevocationStore(s), verifier.WithLogger(slog.New(slog.DiscardHandler)),
		verifier.WithLimits(verifier.Limits{RevocationStaleness: time.Second}))
	must(t, err)
	t.Cleanup(func() { _ = v.Close() })
	return v
}

func reaches(t *testing.T, v *verifier.Verifier, token string, want verifier.Reason) {
	t.Helper()
	eventually(t, "the reason is '"+string(want)+"'", func() bool {
		_, err := v.VerifyAccessToken(t.Context(), token)
		return verifier.ReasonOf(err) == want
	})
}

func TestFleetUsesAnIDTokenOnce(t *testing.T) {
	m, issuer := miniredis.RunT(t), verifiertest.Start(t)
	idToken := issuer.IDToken()
	for _, want := range []verifier.Reason{"", verifier.TokenReplayed} {
		if _, err := replica(t, m, issuer).VerifyIDToken(t.Context(), idToken); verifier.ReasonOf(err) != want {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for part := range strings.SplitSeq(idToken, ".") {
		if strings.Contains(m.Dump(), part[:16]) {
			t.Errorf("Redis holds a part of the token:\n%s", m.Dump())
		}
	}
}

func TestFleetSharesRevocations(t *testing.T) {
	m, issuer := miniredis.RunT(t), verifiertest.Start(t)
	here, there := replica(t, m, issuer), replica(t, m, issuer)
	for claim, r := range map[string]verifier.Revocation{"jti": {TokenID: "x"}, "sid": {SessionID: "x"}, "sub": {Subject: "x"}} {
		accessToken := issuer.AccessToken(verifiertest.Claim(claim, "x"))
		reaches(t, there, accessToken, "")
		must(t, here.Revoke(t.Context(), r))
		reaches(t, there, accessToken, verifier.TokenRevoked)
		if _, err := replica(t, m, issuer).VerifyAccessToken(t.Context(), accessToken); verifier.ReasonOf(err) != verifier.TokenRevoked {
			t.Errorf("%s: the first call to a new replica got %v", claim, err)
		}
	}
}

func TestFleetOutlastsARedisThatRestartsEmpty(t *testing.T) {
	m, issuer := miniredis.RunT(t), verifiertest.Start(t)
	good, revoked := issuer.AccessToken(), issuer.AccessToken(verifiertest.Claim("jti", "x"))
	v := replica(t, m, issuer)
	must(t, open(t, m).Publish(t.Context(), verifier.Revocation{IssuerID: issuer.URL(), TokenID: "x", Until: time.Now().Add(time.Hour)}))
	reaches(t, v, revoked, verifier.TokenRevoked)

	addr := m.Addr()
	m.Close()
	reaches(t, v, good, verifier.StoreUnavailable)
	m = miniredis.NewMiniRedis()
	must(t, m.StartAddr(addr))
	t.Cleanup(m.Close)

	reaches(t, v, good, "")
	reaches(t, v, revoked, verifier.TokenRevoked)
	reaches(t, replica(t, m, issuer), revoked, verifier.TokenRevoked)
}
