package redisstore

import (
	"context"
	"io"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/rpcward/rpcward/verifier"
)

// These tests use real time, since synctest cannot wait on a socket.
const (
	quick = shortestHeartbeat
	never = time.Hour // a heartbeat that cannot be what delivered an entry

	stream   = "rpcward:v1:{default}:revocations"
	expiries = "rpcward:v1:{default}:expiries"
)

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m)
}

// A network is the faults between one client and Redis.
type network struct {
	loseReply atomic.Bool // the next reply is lost with its connection
	blackHole atomic.Bool // nothing that is sent arrives
}

type faultyConn struct {
	net.Conn
	*network
	lost bool
}

func (c *faultyConn) Read(p []byte) (int, error) {
	if !c.lost {
		n, err := c.Conn.Read(p)
		if c.lost = c.loseReply.CompareAndSwap(true, false); !c.lost {
			return n, err
		}
	}
	return 0, io.EOF
}

func (c *faultyConn) Write(p []byte) (int, error) {
	if c.blackHole.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

// connect returns a store whose client has no timeout of its own.
func connect(t *testing.T, m *miniredis.Miniredis, opts ...Option) (*Store, *network) {
	t.Helper()
	n := new(network)
	return storeOn(t, redis.NewClient(&redis.Options{
		Addr: m.Addr(), ReadTimeout: -1, DialerRetries: 1,
		Dialer: func(ctx context.Context, kind, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, kind, addr)
			if err != nil {
				return nil, err
			}
			return &faultyConn{Conn: conn, network: n}, nil
		},
	}), opts...), n
}

func open(t *testing.T, m *miniredis.Miniredis, opts ...Option) *Store {
	t.Helper()
	s, _ := connect(t, m, opts...)
	return s
}

func storeOn(t *testing.T, client redis.UniversalClient, opts ...Option) *Store {
	t.Helper()
	t.Cleanup(func() { _ = client.Close() })
	s, err := New(client, append([]Option{WithHeartbeat(quick)}, opts...)...)
	must(t, err)
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func token(id string, lifetime time.Duration) verifier.Revocation {
	return verifier.Revocation{IssuerID: "idp", TokenID: id, Until: time.Now().Add(lifetime)}
}

func revoke(t *testing.T, s *Store, ids ...string) {
	t.Helper()
	for _, id := range ids {
		must(t, s.Publish(t.Context(), token(id, time.Hour)))
	}
}

// fill stores the token IDs "0" to n-1, without the slow Lua of miniredis.
func fill(t *testing.T, m *miniredis.Miniredis, n int) {
	t.Helper()
	for i := range n {
		id := strconv.Itoa(i)
		_, err := m.XAdd(stream, "1-"+strconv.Itoa(i+1), []string{"mark", id, "issuer", "idp", "token_id", id, "until", "2999-01-01T00:00:00Z"})
		must(t, err)
	}
}

// A recording is what one call of Follow has done.
type recording struct {
	stop context.CancelFunc
	done chan struct{}
	err  error

	mu      sync.Mutex
	all     []verifier.Revocation
	largest int // batch
	asOf    time.Time
	whole   int // len(all) when asOf was first set
}

func follow(t *testing.T, s *Store) *recording {
	ctx, stop := context.WithCancel(t.Context())
	r := &recording{stop: stop, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		r.err = s.Follow(ctx, func(batch []verifier.Revocation, asOf time.Time) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.all, r.largest = append(r.all, batch...), max(r.largest, len(batch))
			if r.asOf.IsZero() {
				r.whole = len(r.all)
			}
			if !asOf.IsZero() {
				r.asOf = asOf
			}
		})
	}()
	t.Cleanup(func() { <-r.done })
	return r
}

// times counts how often a token ID has been passed on.
func (r *recording) times(id string) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, revocation := range r.all {
		if revocation.TokenID == id {
			n++
		}
	}
	return n
}

func (r *recording) vouchesFor(at time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.asOf.After(at)
}

// current waits until the follower says that it has all that was published so far.
func (r *recording) current(t *testing.T) *recording {
	t.Helper()
	now := time.Now()
	eventually(t, "the follower is current", func() bool { return r.vouchesFor(now) })
	return r
}

func (r *recording) wantAll(t *testing.T, ids ...string) {
	t.Helper()
	r.current(t)
	for _, id := range ids {
		if r.times(id) == 0 {
			t.Errorf("the follower says that it is current, and lacks %q", id)
		}
	}
}

func (r *recording) failure(t *testing.T) error {
	t.Helper()
	select {
	case <-r.done:
	case <-time.After(4 * time.Second):
		t.Fatal("Follow has not returned")
	}
	if r.err == nil {
		t.Fatal("Follow returned nil")
	}
	return r.err
}
