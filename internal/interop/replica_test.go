package interop

import (
	"crypto/tls"
	"encoding/json"
	"net"
	"os"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/rpcward/rpcward/examples/orders"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/redisstore"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const replicaVariable = "RPCWARD_INTEROP_REPLICA"

// staleness is short enough to wait out, and long enough for a busy machine.
const staleness = 8 * time.Second

// fleetSettings are what the members of a fleet have in common.
type fleetSettings struct {
	IssuerURL  string
	Redis      []string // one node, the nodes of a Cluster, or Sentinels
	MasterName string   // for Sentinel
}

type replicaSettings struct {
	fleetSettings
	Addr, CertFile, KeyFile string
}

// newVerifier returns a member's verifier and its Redis client.
func (s fleetSettings) newVerifier() (*verifier.Verifier, redis.UniversalClient, error) {
	client := redis.NewUniversalClient(&redis.UniversalOptions{Addrs: s.Redis, MasterName: s.MasterName})
	store, err := redisstore.New(client)
	if err != nil {
		return nil, nil, err
	}
	v, err := verifier.New(
		[]verifier.Issuer{{URL: s.IssuerURL, Audiences: []string{verifiertest.DefaultAudience}, ClientID: verifiertest.DefaultClientID}},
		verifier.WithReplayStore(store), verifier.WithRevocationStore(store),
		verifier.WithLimits(verifier.Limits{RevocationStaleness: staleness}),
	)
	return v, client, err
}

// runReplica serves Orders until the process is killed.
func runReplica(settings string) error {
	var s replicaSettings
	if err := json.Unmarshal([]byte(settings), &s); err != nil {
		return err
	}
	v, _, err := s.newVerifier()
	if err != nil {
		return err
	}
	guard, err := interceptor.New(v, attemptIsNonce)
	if err != nil {
		return err
	}
	cert, err := tls.LoadX509KeyPair(s.CertFile, s.KeyFile)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", s.Addr)
	if err != nil {
		return err
	}
	return newOrdersServer(guard, &tls.Config{Certificates: []tls.Certificate{cert}}, ordersService{orders.New()}).Serve(listener)
}

// replica is a guarded Orders server in a process of its own.
type replica struct {
	endpoint
	*process
}

func startReplica(t *testing.T, ca authority, fleet fleetSettings) replica {
	t.Helper()
	addr, cert := loopback(freePort(t)), ca.issue(t, "replica")
	settings := toJSON(t, replicaSettings{fleet, addr, cert.certFile, cert.keyFile})
	p := start(t, []string{replicaVariable + "=" + settings}, must(os.Executable())(t))
	p.await(t, listening(addr))
	return replica{endpoint{addr, ca}, p}
}
