package interceptor_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func exampleVerifier() (*verifiertest.Issuer, *verifier.Verifier) {
	issuer := verifiertest.New()
	v, err := verifier.New([]verifier.Issuer{issuer.Config()}, verifier.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		log.Fatal(err)
	}
	return issuer, v
}

func ExampleGuard_Check() {
	_, v := exampleVerifier()
	defer v.Close()
	guard, err := interceptor.New(v)
	if err != nil {
		log.Fatal(err)
	}

	srv := grpc.NewServer(guard.ServerOptions()...)
	ordersv1.RegisterOrdersServer(srv, ordersv1.UnimplementedOrdersServer{})
	fmt.Println(guard.Check(srv))

	srv.RegisterService(&grpc.ServiceDesc{ServiceName: "admin.Admin", Methods: []grpc.MethodDesc{{MethodName: "Reset"}}}, nil)
	fmt.Println(verifier.ReasonOf(guard.Check(srv)))
	// Output:
	// <nil>
	// RULE_MISSING
}

func ExampleWithCheck() {
	issuer, v := exampleVerifier()
	defer v.Close()
	owners := map[string]string{"1": "alice", "2": "bob"}

	guard, err := interceptor.New(v, interceptor.WithCheck(func(_ context.Context, call interceptor.Call) error {
		if cancel, ok := call.Request.(*ordersv1.CancelRequest); ok && owners[cancel.GetId()] != call.Claims.Subject() {
			return errors.New("the order is someone else's")
		}
		return nil
	}))
	if err != nil {
		log.Fatal(err)
	}

	// What a server does with each of alice's calls.
	token := issuer.AccessToken(verifiertest.Subject("alice"), verifiertest.Scopes("orders.write"))
	ctx := metadata.NewIncomingContext(context.Background(), metadata.Pairs("authorization", "Bearer "+token))
	info := &grpc.UnaryServerInfo{FullMethod: ordersv1.Orders_Cancel_FullMethodName}
	for _, id := range []string{"1", "2"} {
		_, err := guard.Unary()(ctx, &ordersv1.CancelRequest{Id: id}, info, func(context.Context, any) (any, error) { return nil, nil })
		fmt.Printf("order %s: %v\n", id, err)
	}
	// Output:
	// order 1: <nil>
	// order 2: rpc error: code = PermissionDenied desc = RULE_UNMET: the caller may not call this method
}
