package redisstore

import (
	"context"
	"errors"
	"fmt"
	"regexp"

	"github.com/redis/go-redis/v9"
)

// call runs a command and returns when ctx ends, at the latest. go-redis does not:
// it never interrupts a read on cancellation, and by default ignores deadlines. A
// command left behind ends with its reply, the client's timeout or its Close.
func call[T any](ctx context.Context, client redis.UniversalClient, doing string, command func(context.Context) (T, error)) (T, error) {
	type reply struct {
		value T
		err   error
	}
	replies := make(chan reply, 1)
	go func() {
		value, err := command(ctx)
		replies <- reply{value, err}
	}()
	var none T
	select {
	case r := <-replies:
		if r.err != nil {
			return none, fmt.Errorf("redisstore: %s: %w", doing, withoutSecrets(r.err))
		}
		return r.value, nil
	case <-ctx.Done():
		// A node that has gone silent may have been replaced, which go-redis would
		// find out only at its next scheduled look, up to a minute later.
		if cluster, ok := client.(*redis.ClusterClient); ok && errors.Is(ctx.Err(), context.DeadlineExceeded) {
			cluster.ReloadState(ctx)
		}
		return none, fmt.Errorf("redisstore: %s: no reply from Redis: %w", doing, ctx.Err())
	}
}

// A server that does not know AUTH or HELLO repeats their arguments, and a failed
// dial repeats the address, which may be a whole URL by mistake.
var secrets = regexp.MustCompile(`(?s),? with args beginning with.*|(?:rediss?://|address |lookup ).*@`)

func withoutSecrets(err error) error {
	if text := err.Error(); secrets.MatchString(text) {
		return errors.New(secrets.ReplaceAllLiteralString(text, "[...]"))
	}
	return err
}
