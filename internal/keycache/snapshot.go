package keycache

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/rpcward/rpcward/internal/jose"
)

// A Publication is what an issuer publishes, apart from its keys.
type Publication struct {
	Names            []string // the exact iss values of its tokens
	AccessNames      []string // further values, for access tokens alone
	IntrospectionURL string
}

// A Key stays the same object for as long as its issuer publishes it, so that
// whatever it verified can notice its withdrawal with one load.
type Key struct {
	*jose.Key
	withdrawn atomic.Bool
}

// Withdrawn reports whether the key has left its issuer's set.
func (k *Key) Withdrawn() bool { return k.withdrawn.Load() }

// A Snapshot is the immutable state of one issuer's keys.
type Snapshot struct {
	Publication
	Keys    []*Key
	Fetched time.Time // of the last good set; zero if there has been none
	Err     error     // why the latest attempt failed; nil if it did not

	staleAt time.Time
	version uint64 // counts the changes to Publication and Keys
}

// Usable reports whether there is a key set, and it is within the stale limit.
func (s *Snapshot) Usable(now time.Time) bool { return now.Before(s.staleAt) }

// succeed returns the snapshot that follows s, and the keys that it withdraws.
func (s *Snapshot) succeed(published Publication, keys []*jose.Key) (next *Snapshot, gone []*Key) {
	next = &Snapshot{Publication: published, version: s.version}
	held := make(map[jose.KeyLabel]*Key, len(s.Keys))
	// A key vouches for tokens under the issuer's names. When those change,
	// every token must be verified anew.
	sameNames := slices.Equal(s.Names, published.Names) && slices.Equal(s.AccessNames, published.AccessNames)
	if sameNames {
		for _, key := range s.Keys {
			held[key.KeyLabel] = key
		}
	}
	for _, parsed := range keys {
		key, ok := held[parsed.KeyLabel]
		if !ok {
			key = &Key{Key: parsed}
			held[parsed.KeyLabel] = key
		}
		if !slices.Contains(next.Keys, key) {
			next.Keys = append(next.Keys, key)
		}
	}
	for _, key := range s.Keys {
		if !slices.Contains(next.Keys, key) {
			gone = append(gone, key)
		}
	}
	if !sameNames || s.Fetched.IsZero() || !slices.Equal(s.Keys, next.Keys) {
		next.version++
	}
	return next, gone
}
