package redisstore

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/alicebob/miniredis/v2/server"
	"github.com/redis/go-redis/v9"
)

func TestNewRefuses(t *testing.T) {
	client, ring := open(t, miniredis.RunT(t)).client, redis.NewRing(&redis.RingOptions{})
	defer func() { _ = ring.Close() }()
	for name, c := range map[string]struct {
		client redis.UniversalClient
		opt    Option
		want   string
	}{
		"no client":          {nil, WithNamespace("a"), "client is nil"},
		"a nil pointer":      {(*redis.Client)(nil), WithNamespace("a"), "client is nil"},
		"a ring":             {ring, WithNamespace("a"), "redis.Ring"},
		"a nil option":       {client, nil, "option is nil"},
		"an empty namespace": {client, WithNamespace(""), "namespace"},
		"a hash tag":         {client, WithNamespace("a}b"), "namespace"},
		"a separator":        {client, WithNamespace("a:used"), "namespace"},
		"a line break":       {client, WithNamespace("a\n"), "namespace"},
		"a long namespace":   {client, WithNamespace(strings.Repeat("a", 65)), "namespace"},
		"no heartbeat":       {client, WithHeartbeat(0), "heartbeat"},
	} {
		if _, err := New(c.client, c.opt); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want an error with %q", name, err, c.want)
		}
	}
}

func TestNamespacesAreApart(t *testing.T) {
	m := miniredis.RunT(t)
	orders, billing := open(t, m, WithNamespace("orders")), open(t, m, WithNamespace("billing"))
	revoke(t, orders, "a")
	follow(t, orders).wantAll(t, "a")
	if follow(t, billing).current(t).times("a") != 0 {
		t.Error("a revocation reached another namespace")
	}
	if !use(t, orders, 1) || !use(t, billing, 1) {
		t.Error("a use counted in another namespace")
	}
}

func TestClusterClient(t *testing.T) {
	s := storeOn(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{miniredis.RunT(t).Addr()}}))
	revoke(t, s, "a")
	follow(t, s).wantAll(t, "a")
	if !use(t, s, 1) || use(t, s, 1) {
		t.Error("want a first use and then a replay")
	}
}

func TestErrorsHoldNoPassword(t *testing.T) {
	m := miniredis.RunT(t)
	// As a Redis answers whose AUTH and HELLO are renamed.
	m.Server().SetPreHook(func(peer *server.Peer, command string, args ...string) bool {
		peer.WriteError("ERR unknown command '" + command + "', with args beginning with: '" + strings.Join(args, "' '") + "'")
		return true
	})
	s := storeOn(t, redis.NewClient(&redis.Options{Addr: m.Addr(), Password: "hunter2"}))
	_, useErr := s.Use(t.Context(), [32]byte{}, time.Now())
	for _, err := range []error{useErr, s.Publish(t.Context(), token("a", time.Hour)), follow(t, s).failure(t)} {
		if err == nil || strings.Contains(err.Error(), "hunter2") || !strings.Contains(err.Error(), "unknown command") {
			t.Errorf("got %v, want the cause without the password", err)
		}
	}

	for text, want := range map[string]string{
		"dial tcp: address redis://:hunter2@cache:6379: too many colons in address": "dial tcp: [...]cache:6379: too many colons in address",
		"dial tcp: lookup hunter2@cache: no such host":                              "dial tcp: [...]cache: no such host",
		"dial tcp: lookup cache: no such host":                                      "dial tcp: lookup cache: no such host",
	} {
		if got := withoutSecrets(errors.New(text)).Error(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
