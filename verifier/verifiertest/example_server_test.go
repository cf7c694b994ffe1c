package verifiertest_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/test/bufconn"

	"github.com/rpcward/rpcward/examples/orders"
	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// This tests the rule of a method, through a guarded server in memory.
func Example_guardedServer() {
	issuer := verifiertest.New()
	client, stop := serveOrders(issuer.Config())
	defer stop()

	for _, scope := range []string{"orders.write", "orders.read"} {
		token := issuer.AccessToken(verifiertest.Scopes(scope))
		ctx := metadata.AppendToOutgoingContext(context.Background(), "authorization", "Bearer "+token)
		_, err := client.Cancel(ctx, &ordersv1.CancelRequest{Id: "1"})
		fmt.Printf("%s: %v %q\n", scope, err == nil, interceptor.ReasonOf(err))
	}
	// Output:
	// orders.write: true ""
	// orders.read: false "SCOPE_MISSING"
}

func serveOrders(issuer verifier.Issuer) (client ordersv1.OrdersClient, stop func()) {
	v, err := verifier.New([]verifier.Issuer{issuer}, verifier.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		log.Fatal(err)
	}
	guard, err := interceptor.New(v)
	if err != nil {
		log.Fatal(err)
	}
	server, listener := grpc.NewServer(guard.ServerOptions()...), bufconn.Listen(1<<16)
	ordersv1.RegisterOrdersServer(server, orders.New())
	go server.Serve(listener)

	conn, err := grpc.NewClient("passthrough:orders", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		log.Fatal(err)
	}
	return ordersv1.NewOrdersClient(conn), func() { conn.Close(); server.Stop(); v.Close() }
}
