package main

import (
	"context"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"google.golang.org/grpc"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/otel"
	"github.com/rpcward/rpcward/verifier"
)

const callers = 32

// unaryCalls sends the same token whether or not anything checks it.
func unaryCalls(name string, client ordersv1.OrdersClient, token string, ops int) contender {
	ctx := sending(background, token)
	return contender{name: name, ops: ops, callers: callers, start: always(func(int) { must(client.Get(ctx, request)) })}
}

func benchRPC() {
	issuer := newIssuer("RS256")
	token := mint(issuer, 0)

	plain := verifierFor(issuer)
	defer closer(plain)()

	tracers := sdktrace.NewTracerProvider(sdktrace.WithBatcher(tracetest.NewNoopExporter()),
		sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.TraceIDRatioBased(0.01))))
	defer func() { check(tracers.Shutdown(background)) }()
	meters := sdkmetric.NewMeterProvider(sdkmetric.WithReader(sdkmetric.NewManualReader()))
	observed := verifierFor(issuer, verifier.WithTelemetry(otel.New(otel.WithTracerProvider(tracers), otel.WithMeterProvider(meters))))
	defer closer(observed)()

	goOIDC := goOIDCFor(issuer, "RS256")
	usual := grpc.ChainUnaryInterceptor(auth.UnaryServerInterceptor(func(ctx context.Context) (context.Context, error) {
		token, err := auth.AuthFromMD(ctx, "bearer")
		if err != nil {
			return nil, err
		}
		return ctx, errorOf(goOIDC.Verify(ctx, token))
	}))

	var contenders []contender
	for _, server := range []struct {
		name string
		opts []grpc.ServerOption
	}{
		{"no auth", nil},
		{"no auth again, to show the noise", nil},
		{"rpcward", guarded(plain)},
		{"rpcward, OpenTelemetry SDK, 1% sampled", guarded(observed)},
		{"go-grpc-middleware + go-oidc", []grpc.ServerOption{usual}},
	} {
		client, stop := connect(server.opts...)
		defer stop()
		contenders = append(contenders, unaryCalls(server.name, client, token, 10_000))
	}
	report("Unary calls from 32 callers, over loopback TCP", asThroughput, compare(20, contenders...))
}
