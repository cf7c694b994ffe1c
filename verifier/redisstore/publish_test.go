package redisstore

import (
	"slices"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"

	"github.com/rpcward/rpcward/verifier"
)

func TestPublishStoresNothingUnreadable(t *testing.T) {
	m := miniredis.RunT(t)
	s, now := open(t, m), time.Now()
	for name, r := range map[string]verifier.Revocation{
		"no issuer":          {TokenID: "t", Until: now},
		"no target":          {IssuerID: "idp", Until: now},
		"two targets":        {IssuerID: "idp", TokenID: "t", SessionID: "s", Until: now},
		"no time of issue":   {IssuerID: "idp", Subject: "s", Until: now},
		"no end":             {IssuerID: "idp", TokenID: "t"},
		"a year before zero": {IssuerID: "idp", Subject: "s", IssuedBefore: now.AddDate(-3000, 0, 0), Until: now},
	} {
		if err := s.Publish(t.Context(), r); err == nil || len(m.Keys()) > 0 {
			t.Errorf("%s: got %v and the keys %q", name, err, m.Keys())
		}
	}
	must(t, s.Publish(t.Context(), verifier.Revocation{IssuerID: "idp", TokenID: "for ever", Until: time.Unix(1<<60, 0)}))
	follow(t, s).wantAll(t, "for ever")
}

func TestOnlyExpiredEntriesAreTrimmed(t *testing.T) {
	for name, c := range map[string]struct {
		redisClock time.Duration
		want       []string
	}{
		"the clocks agree": {0, []string{"year", "minute", "hour", "last"}},
		"Redis is ahead":   {48 * time.Hour, []string{"year", "minute", "hour", "last"}},
		"we are ahead":     {-48 * time.Hour, []string{"year", "gone", "minute", "gone", "hour", "last"}},
	} {
		m := miniredis.RunT(t)
		m.SetTime(time.Now().Add(c.redisClock))
		s := open(t, m)
		for _, r := range []verifier.Revocation{
			token("year", 8760*time.Hour), token("gone", -time.Hour), token("minute", time.Minute),
			token("gone", -time.Minute), token("hour", time.Hour), token("last", time.Hour),
		} {
			must(t, s.Publish(t.Context(), r))
		}
		entries, err := m.Stream(stream)
		must(t, err)
		var got []string
		for _, entry := range entries {
			got = append(got, entry.Values[5])
		}
		if indexed, _ := m.ZMembers(expiries); !slices.Equal(got, c.want) || len(indexed) != len(got) {
			t.Errorf("%s: %q is left, with %d expiries, want %q", name, got, len(indexed), c.want)
		}
	}
}

func TestTrimmingCausesNoRereading(t *testing.T) {
	s := open(t, miniredis.RunT(t))
	revoke(t, s, "old")
	must(t, s.Publish(t.Context(), token("expired", -time.Hour)))
	r := follow(t, s).current(t)
	revoke(t, s, "new")
	if r.wantAll(t, "new"); r.times("old") != 1 {
		t.Errorf("an entry was read %d times", r.times("old"))
	}
}
