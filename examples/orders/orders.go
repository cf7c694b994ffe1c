// Package orders is the service that the examples protect. It has all four kinds
// of RPC and no access checks: who may call each method is in orders.proto.
package orders

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
)

// A Service keeps orders in memory. It is safe for concurrent use. SignIn is left
// to examples/signin.
type Service struct {
	ordersv1.UnimplementedOrdersServer

	mu      sync.Mutex
	orders  map[string]*ordersv1.Order // replaced, never changed: streams may be sending them
	changed chan struct{}              // closed and replaced at each change
}

// New returns a service that has the orders "1" and "2".
func New() *Service {
	return &Service{
		orders:  map[string]*ordersv1.Order{"1": {Id: "1", Item: "teapot"}, "2": {Id: "2", Item: "kettle"}},
		changed: make(chan struct{}),
	}
}

// Ping is public, so its context has no claims.
func (s *Service) Ping(context.Context, *ordersv1.PingRequest) (*ordersv1.Pong, error) {
	return &ordersv1.Pong{}, nil
}

// Get returns an order.
func (s *Service) Get(_ context.Context, req *ordersv1.GetRequest) (*ordersv1.Order, error) {
	order, _, err := s.load(req.GetId())
	return order, err
}

// Cancel cancels an order in the caller's name.
func (s *Service) Cancel(ctx context.Context, req *ordersv1.CancelRequest) (*ordersv1.Order, error) {
	order, _, err := s.load(req.GetId())
	if err != nil {
		return nil, err
	}
	return s.store(ctx, &ordersv1.Order{Id: order.GetId(), Item: order.GetItem(), Cancelled: true})
}

// Watch sends an order, and again whenever it changes. It need not watch the
// token: the guard cancels the stream's context when that ends.
func (s *Service) Watch(req *ordersv1.WatchRequest, stream grpc.ServerStreamingServer[ordersv1.Order]) error {
	var sent *ordersv1.Order
	for {
		order, changed, err := s.load(req.GetId())
		if err != nil {
			return err
		}
		if order != sent {
			if err := stream.Send(order); err != nil {
				return err
			}
			sent = order
		}
		select {
		case <-changed:
		case <-stream.Context().Done():
			return status.FromContextError(stream.Context().Err()).Err()
		}
	}
}

// Import stores every order it is sent.
func (s *Service) Import(stream grpc.ClientStreamingServer[ordersv1.Order, ordersv1.ImportSummary]) error {
	for count := int32(0); ; count++ {
		order, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return stream.SendAndClose(&ordersv1.ImportSummary{Count: count})
		}
		if err == nil {
			_, err = s.store(stream.Context(), order)
		}
		if err != nil {
			return err
		}
	}
}

// Lookup answers each request with its order.
func (s *Service) Lookup(stream grpc.BidiStreamingServer[ordersv1.GetRequest, ordersv1.Order]) error {
	for {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		order, _, err := s.load(req.GetId())
		if err != nil {
			return err
		}
		if err := stream.Send(order); err != nil {
			return err
		}
	}
}

// load returns an order, and a channel that is closed at the next change to any.
func (s *Service) load(id string) (*ordersv1.Order, <-chan struct{}, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	order, ok := s.orders[id]
	if !ok {
		return nil, nil, status.Errorf(codes.NotFound, "there is no order %q", id)
	}
	return order, s.changed, nil
}

// store saves an order under the name of the caller.
func (s *Service) store(ctx context.Context, order *ordersv1.Order) (*ordersv1.Order, error) {
	claims, ok := interceptor.ClaimsFromContext(ctx)
	if !ok {
		return nil, status.Error(codes.Unauthenticated, "a change needs a verified caller")
	}
	order.ChangedBy = claims.Subject()

	s.mu.Lock()
	defer s.mu.Unlock()
	s.orders[order.GetId()] = order
	close(s.changed)
	s.changed = make(chan struct{})
	return order, nil
}
