package interceptor

import (
	"context"

	"google.golang.org/grpc"

	"github.com/rpcward/rpcward/internal/decision"
)

// Unary returns the interceptor for unary calls. A server also needs
// [Guard.Stream]; [Guard.ServerOptions] has both.
func (g *Guard) Unary() grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		c := &callContext{Context: ctx, call: decision.Call{Method: info.FullMethod, Request: req}}
		if refused := g.admit(c); refused != nil {
			return nil, refuse(ctx, refused)
		}
		reply, err := handler(c, req)
		if err != nil {
			_ = grpc.SetTrailer(ctx, noRetry(err))
		}
		return reply, err
	}
}
