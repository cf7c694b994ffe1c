package redisstore

import (
	"context"
	"time"

	"github.com/rpcward/rpcward/verifier"
)

// restoreTurn is how long one replica has to write a page back before another may.
const restoreTurn = 250 * time.Millisecond

// restore writes back a page of what Redis has lost, for the replicas that start
// later. Replicas take turns, and each strikes off what the others restore as it
// reads it, so a fleet writes an entry about once.
//
// It reports whether to try again soon. A failure, such as a full Redis, does not
// end Follow: this replica's own copy is whole.
func (f *follower) restore(ctx context.Context) (soon bool) {
	if f.missing.prune(time.Now()); len(f.missing) == 0 {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, f.patience)
	defer cancel()
	ours, err := call(ctx, f.client, "take a turn at restoring", func(ctx context.Context) (bool, error) {
		return f.client.SetNX(ctx, f.keys.restoring, "1", restoreTurn).Result()
	})
	if !ours {
		return err == nil
	}
	var batch []verifier.Revocation
	for r := range f.missing {
		if batch = append(batch, r); len(batch) == pageSize {
			break
		}
	}
	return f.publish(ctx, batch) == nil
}
