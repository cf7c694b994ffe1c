package redisstore

import (
	"context"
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

func (l *ledger) live(now time.Time) revocationSet {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all.prune(now)
	return maps.Clone(l.all)
}

// restoreTurn is how long one replica has to write a page back before another may.
const restoreTurn = 250 * time.Millisecond

// restore writes back a page of what Redis has lost, for the replicas that start
// later. Replicas take turns, and each strikes off what the others restore as it
// reads it, so a fleet writes an entry about once.
//
// It reports whether to try again soon. A failure, such as a full Redis, does not
// end Follow: this replica's own copy is whole.
func (f *follower) restore(ctx context.Context) (soon bool) {
	ctx, cancel := context.WithTimeout(ctx, f.patience)
	defer cancel()
	ours, err := call(ctx, "take a turn at restoring", func(ctx context.Context) (bool, error) {
		return f.client.SetNX(ctx, f.keys.restoring, "1", restoreTurn).Result()
	})
	if !ours {
		return err == nil
	}
	f.missing.prune(time.Now())
	var batch []verifier.Revocation
	for r := range f.missing {
		if batch = append(batch, r); len(batch) == pageSize {
			break
		}
	}
	return f.publish(ctx, batch) == nil
}
