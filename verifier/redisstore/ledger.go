package redisstore

import (
	"cmp"
	"maps"
	"sync"
	"time"

	"github.com/rpcward/rpcward/verifier"
)

// A revocationSet holds decoded revocations, whose times are in UTC and so compare.
type revocationSet map[verifier.Revocation]struct{}

func (s revocationSet) prune(now time.Time) {
	maps.DeleteFunc(s, func(r verifier.Revocation, _ struct{}) bool { return r.Until.Before(now) })
}

// A ledger is the revocations that a Store has read. It outlasts a call of Follow,
// since the fault that loses data usually ends that call too.
type ledger struct {
	mu     sync.Mutex
	all    revocationSet
	at     position // all has every live entry up to here, and the stream had all of them
	pruned time.Time
}

func (l *ledger) add(batch []verifier.Revocation, now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.all == nil {
		l.all = revocationSet{}
	}
	for _, r := range batch {
		l.all[r] = struct{}{}
	}
	if now.Sub(l.pruned) > time.Minute {
		l.all.prune(now)
		l.pruned = now
	}
}

func (l *ledger) snapshot(now time.Time) (live revocationSet, at position) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all.prune(now)
	return maps.Clone(l.all), cmp.Or(l.at, beginning)
}

func (l *ledger) reach(at position) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.at = at
}
