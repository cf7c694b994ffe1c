package redisstore

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
)

func use(t *testing.T, s *Store, digest byte) bool {
	t.Helper()
	first, err := s.Use(t.Context(), [32]byte{digest}, time.Now().Add(time.Hour))
	if err != nil {
		t.Error(err)
	}
	return first
}

func TestOneOfManyUsesIsFirst(t *testing.T) {
	m := miniredis.RunT(t)
	var firsts atomic.Int32
	var wg sync.WaitGroup
	for range 20 {
		s := open(t, m)
		wg.Go(func() {
			if use(t, s, 1) {
				firsts.Add(1)
			}
		})
	}
	wg.Wait()
	if firsts.Load() != 1 {
		t.Errorf("%d uses were first, want 1", firsts.Load())
	}
}

func TestUseIsRightWhenItsReplyIsLost(t *testing.T) {
	s, network := connect(t, miniredis.RunT(t))
	use(t, s, 0) // connects, and loads the script
	for _, want := range []bool{true, false} {
		network.loseReply.Store(true)
		if got := use(t, s, 1); got != want || network.loseReply.Load() {
			t.Errorf("first = %v after a retry, want %v", got, want)
		}
	}
}

func TestUseIsKeptWhateverRedisClockSays(t *testing.T) {
	for _, offset := range []time.Duration{-48 * time.Hour, 48 * time.Hour} {
		m := miniredis.RunT(t)
		m.SetTime(time.Now().Add(offset))
		s := open(t, m)
		use(t, s, 1)
		if m.FastForward(59 * time.Minute); use(t, s, 1) {
			t.Errorf("clock off by %v: forgotten early", offset)
		}
		if m.FastForward(2 * time.Minute); len(m.Keys()) != 0 {
			t.Errorf("clock off by %v: %q is left", offset, m.Keys())
		}
	}
}

func TestUseTakesAnyTime(t *testing.T) {
	s := open(t, miniredis.RunT(t))
	for i, until := range []time.Time{{}, time.Now(), time.Now().AddDate(200, 0, 0)} {
		for _, want := range []bool{true, false} {
			if got, err := s.Use(t.Context(), [32]byte{byte(i)}, until); got != want || err != nil {
				t.Errorf("until %v: got %v, %v, want %v", until, got, err, want)
			}
		}
	}
}

func TestWritesFailWithRedis(t *testing.T) {
	for name, fault := range map[string]func(*miniredis.Miniredis, *network){
		"down":        func(m *miniredis.Miniredis, _ *network) { m.Close() },
		"full":        func(m *miniredis.Miniredis, _ *network) { m.SetError("OOM command not allowed") },
		"black-holed": func(_ *miniredis.Miniredis, n *network) { n.blackHole.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			m := miniredis.RunT(t)
			s, network := connect(t, m)
			fault(m, network)
			ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			defer cancel()
			if s.Publish(ctx, token("a", time.Hour)) == nil {
				t.Error("Publish returned nil")
			}
			first, err := s.Use(ctx, [32]byte{}, time.Now().Add(time.Hour))
			if first || err == nil || name == "black-holed" && !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("Use = %v, %v", first, err)
			}
		})
	}
}
