// Command service stands for a gRPC service in any language behind Envoy. It has
// no access checks, and learns who calls from the headers that rpcward adds.
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"net/url"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
)

type orders struct {
	ordersv1.UnimplementedOrdersServer
}

func (orders) Ping(context.Context, *ordersv1.PingRequest) (*ordersv1.Pong, error) {
	return &ordersv1.Pong{}, nil
}

func (orders) Get(_ context.Context, req *ordersv1.GetRequest) (*ordersv1.Order, error) {
	return &ordersv1.Order{Id: req.GetId(), Item: "teapot"}, nil
}

func (orders) Cancel(ctx context.Context, req *ordersv1.CancelRequest) (*ordersv1.Order, error) {
	values := metadata.ValueFromIncomingContext(ctx, "rpcward-subject")
	if len(values) != 1 {
		return nil, status.Error(codes.Unauthenticated, "a change needs a verified subject")
	}
	subject, err := url.PathUnescape(values[0])
	if err != nil {
		return nil, status.Error(codes.Internal, "rpcward-subject is not percent-encoded")
	}
	return &ordersv1.Order{Id: req.GetId(), Item: "teapot", Cancelled: true, ChangedBy: subject}, nil
}

func main() {
	address := flag.String("listen", "127.0.0.1:50051", "the `address` to serve on, which only Envoy may be able to reach")
	flag.Parse()
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	srv := grpc.NewServer()
	ordersv1.RegisterOrdersServer(srv, orders{})
	log.Printf("serving on %s", listener.Addr())
	log.Fatal(srv.Serve(listener))
}
