package redisstore_test

import (
	"context"
	"fmt"
	"log"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/redisstore"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func Example() {
	server, err := miniredis.Run() // stands in for Redis
	if err != nil {
		log.Panic(err)
	}
	defer server.Close()
	issuer := verifiertest.New()
	defer issuer.Close()

	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer func() { _ = client.Close() }()
	store, err := redisstore.New(client, redisstore.WithNamespace("orders"))
	if err != nil {
		log.Panic(err)
	}
	v, err := verifier.New([]verifier.Issuer{issuer.Config()}, verifier.WithReplayStore(store), verifier.WithRevocationStore(store))
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = v.Close() }()

	ctx, token := context.Background(), issuer.AccessToken(verifiertest.Subject("alice"))
	if err := v.Revoke(ctx, verifier.Revocation{Subject: "alice"}); err != nil {
		log.Panic(err)
	}
	_, err = v.VerifyAccessToken(ctx, token)
	fmt.Println(verifier.ReasonOf(err))
	// Output: TOKEN_REVOKED
}
