package main

import (
	"context"
	"errors"
	"io"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
)

// echo answers at once, so that all else is the cost of gRPC and of the guard.
type echo struct {
	ordersv1.UnimplementedOrdersServer
}

var request = &ordersv1.GetRequest{Id: "order-1"}

func (echo) Get(_ context.Context, req *ordersv1.GetRequest) (*ordersv1.Order, error) {
	return &ordersv1.Order{Id: req.GetId()}, nil
}

func (echo) Lookup(stream ordersv1.Orders_LookupServer) error {
	for {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := stream.Send(&ordersv1.Order{Id: req.GetId()}); err != nil {
			return err
		}
	}
}

func guarded(v *verifier.Verifier) []grpc.ServerOption {
	return must(interceptor.New(v)).ServerOptions()
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

// serve starts an echo server on loopback.
func serve(opts ...grpc.ServerOption) (address string, stop func()) {
	server, listener := grpc.NewServer(opts...), listen()
	ordersv1.RegisterOrdersServer(server, echo{})
	go func() { _ = server.Serve(listener) }()
	return listener.Addr().String(), server.Stop
}

// dial uses plaintext, since TLS would only make the guard's share look smaller.
func dial(address string) *grpc.ClientConn {
	return must(grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials())))
}

// connect starts an echo server, and returns a client of it.
func connect(opts ...grpc.ServerOption) (client ordersv1.OrdersClient, stop func()) {
	address, stopServer := serve(opts...)
	conn := dial(address)
	return ordersv1.NewOrdersClient(conn), func() {
		check(conn.Close())
		stopServer()
	}
}

func sending(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

func receiving(token string) context.Context {
	return metadata.NewIncomingContext(background, metadata.Pairs("authorization", "Bearer "+token))
}

// roundTrip sends one message on a stream, and waits for its echo.
func roundTrip(stream ordersv1.Orders_LookupClient) error {
	if err := stream.Send(request); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	return errorOf(stream.Recv())
}
