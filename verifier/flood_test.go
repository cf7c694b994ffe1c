package verifier_test

import (
	"bytes"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// flood sends n distinct forgeries over about d, half with unknown kids and half
// with bad signatures. Ed25519 rejects these by their last byte, with no
// arithmetic, which keeps the test quick.
func (f *fixture) flood(issuer *verifiertest.Issuer, n int, d time.Duration) {
	const workers, bursts = 4, 50
	known := partOf(issuer.AccessToken(untyped), 0)
	payload, signature := encode(object{"iss": issuer.Name()}.String()), bytes.Repeat([]byte{0xff}, 56)
	var senders sync.WaitGroup
	for worker := range workers {
		senders.Go(func() {
			for i := range n / workers {
				if i%(n/workers/bursts) == 0 {
					time.Sleep(d / bursts)
				}
				serial := fmt.Sprintf("%d-%06d", worker, i)
				head, want := known, verifier.SignatureInvalid
				if i%2 == 0 {
					head, want = encode(`{"alg":"EdDSA","kid":"`+serial+`"}`), verifier.KeyUnknown
				}
				_, err := f.VerifyAccessToken(f.t.Context(), head+"."+payload+"."+encode(append([]byte(serial), signature...)))
				if verifier.ReasonOf(err) != want {
					f.t.Errorf("forgery %s: got %v, want %s", serial, err, want)
					return
				}
			}
		})
	}
	senders.Wait()
}

func TestAFloodCausesOneRefetchAndDelaysNoGenuineCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New(verifiertest.WithAlgorithms("EdDSA"))
		f, cached := start(t, issuer.Config()), issuer.AccessToken()
		issuer.SetDelay(2 * time.Second)
		var flood sync.WaitGroup
		flood.Go(func() { f.flood(issuer, 100_000, 50*time.Second) })
		for range 110 {
			time.Sleep(time.Second / 2)
			instantly(t, "genuine calls", func() {
				f.access("a new token", issuer.AccessToken(), passes)
				f.access("a cached token", cached, passes)
			})
		}
		flood.Wait()
		fetches(t, issuer, "with the first", 2)
		equal(t, "fetches of discovery, with the first", issuer.Requests(verifiertest.Discovery), 2)
	})
}

func TestARotationUnderGenuineLoadRefusesNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New(verifiertest.WithAlgorithms("EdDSA"))
		f, end := start(t, issuer.Config()), time.Now().Add(12*time.Minute)
		issuer.SetDelay(time.Second)
		var callers sync.WaitGroup
		for n := range 8 {
			callers.Go(func() {
				for time.Now().Before(end) {
					token := issuer.AccessToken()
					f.access("a new token", token, passes)
					time.Sleep(time.Duration(5000+700*n) * time.Millisecond)
					f.access("one from a moment ago", token, passes)
				}
			})
		}
		for range 7 {
			time.Sleep(30 * time.Second)
			issuer.RotateKeys()
			time.Sleep(time.Minute)
			issuer.WithdrawOldKeys()
		}
		callers.Wait()
	})
}

func TestUnderAFloodANewKeyWorksByTheNextScheduledRefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New(verifiertest.WithAlgorithms("EdDSA"))
		config := issuer.Config()
		config.RefetchInterval = time.Hour
		f, old := start(t, config), issuer.AccessToken()
		var flood sync.WaitGroup
		flood.Go(func() { f.flood(issuer, 2000, 6*time.Minute) })
		advance(10 * time.Second)
		issuer.RotateKeys()
		f.access("the new key, with the refetch spent", issuer.AccessToken(), verifier.KeyUnknown)
		advance(defaultRefresh)
		f.accessRows([]row{{"the new key", issuer.AccessToken(), passes}, {"the old key", old, passes}})
		flood.Wait()
		fetches(t, issuer, "at the start, for the flood and by schedule", 3)
	})
}
