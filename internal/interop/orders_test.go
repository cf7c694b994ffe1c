package interop

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/examples/orders"
	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/tokensource"
	"github.com/rpcward/rpcward/verifier"
)

var readWrite = []string{"orders.read", "orders.write"}

// ordersService is the example service, with SignIn added.
type ordersService struct{ *orders.Service }

func (ordersService) SignIn(ctx context.Context, _ *ordersv1.SignInRequest) (*ordersv1.Session, error) {
	claims, _ := interceptor.ClaimsFromContext(ctx)
	return &ordersv1.Session{Subject: claims.Subject()}, nil
}

// attemptIsNonce saves the tests a table of sign-in attempts. A real service
// must not let the caller choose the nonce.
var attemptIsNonce = interceptor.WithIDTokenChecks(func(_ context.Context, call interceptor.Call) ([]verifier.IDTokenOption, error) {
	return []verifier.IDTokenOption{verifier.WithNonce(call.Request.(*ordersv1.SignInRequest).GetAttempt())}, nil
})

// operatorLog holds what a verifier and its guard have logged.
type operatorLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *operatorLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *operatorLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// endpoint is where an Orders server listens, and the CA of its certificate.
type endpoint struct {
	addr string
	ca   authority
}

// shop is a guarded Orders server, over TLS, in this process.
type shop struct {
	endpoint
	verifier *verifier.Verifier
	log      *operatorLog
}

func startShop(t *testing.T, ca authority, issuer verifier.Issuer, opts ...interceptor.Option) shop {
	t.Helper()
	return startService(t, ca, issuer, ordersService{orders.New()}, opts...)
}

func startService(t *testing.T, ca authority, issuer verifier.Issuer, service ordersv1.OrdersServer, opts ...interceptor.Option) shop {
	t.Helper()
	s := shop{endpoint: endpoint{ca: ca}, log: new(operatorLog)}
	s.verifier = must(verifier.New([]verifier.Issuer{issuer},
		verifier.WithLimits(verifier.Limits{FetchTimeout: patience}),
		verifier.WithLogger(slog.New(slog.NewTextHandler(s.log, &slog.HandlerOptions{Level: slog.LevelDebug}))),
	))(t)
	t.Cleanup(func() {
		check(t, s.verifier.Close())
		if t.Failed() {
			t.Logf("the server's log:\n%s", s.log)
		}
		if strings.Contains(s.log.String(), "eyJ") {
			t.Error("the server's log holds a token")
		}
	})
	guard := must(interceptor.New(s.verifier, append(opts, attemptIsNonce)...))(t)
	server := newOrdersServer(guard, ca.config(ca.issue(t, "shop")), service)
	check(t, guard.Check(server))
	s.addr = serve(t, server)
	return s
}

func newOrdersServer(guard *interceptor.Guard, config *tls.Config, service ordersv1.OrdersServer) *grpc.Server {
	server := grpc.NewServer(append(guard.ServerOptions(), grpc.Creds(credentials.NewTLS(config)))...)
	ordersv1.RegisterOrdersServer(server, service)
	healthpb.RegisterHealthServer(server, health.NewServer())
	reflection.Register(server)
	return server
}

// serve runs a server on loopback until the test ends, and returns its address.
func serve(t *testing.T, server *grpc.Server) string {
	t.Helper()
	listener := must(net.Listen("tcp", loopback(0)))(t)
	go server.Serve(listener)
	t.Cleanup(server.Stop)
	return listener.Addr().String()
}

// dial connects with the tokens of src, or with none if it is nil, and presents certs.
func (e endpoint) dial(t *testing.T, src *tokensource.Source, certs ...certificate) ordersv1.OrdersClient {
	t.Helper()
	opts := []grpc.DialOption{grpc.WithTransportCredentials(credentials.NewTLS(e.ca.config(certs...)))}
	if src != nil {
		opts = append(opts, tokensource.DialOptions(src)...)
	}
	conn := must(grpc.NewClient(e.addr, opts...))(t)
	t.Cleanup(func() { conn.Close() })
	return ordersv1.NewOrdersClient(conn)
}

func fixed(t *testing.T, token string) *tokensource.Source {
	t.Helper()
	return must(tokensource.Static(token))(t)
}

func clientCredentials(t *testing.T, client tokensource.Client) *tokensource.Source {
	t.Helper()
	client.Timeout = patience
	return must(tokensource.ClientCredentials(client))(t)
}

func tokenOf(t *testing.T, src *tokensource.Source) string {
	t.Helper()
	return must(src.Token(callContext(t)))(t)
}

func callContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	t.Cleanup(cancel)
	return ctx
}

// outcome is how a call ended.
type outcome struct {
	code   codes.Code
	reason verifier.Reason
}

var allowed = outcome{}

func unauthenticated(reason verifier.Reason) outcome { return outcome{codes.Unauthenticated, reason} }
func denied(reason verifier.Reason) outcome          { return outcome{codes.PermissionDenied, reason} }
func unavailable(reason verifier.Reason) outcome     { return outcome{codes.Unavailable, reason} }

func outcomeOf(err error) outcome { return outcome{status.Code(err), interceptor.ReasonOf(err)} }

func (o outcome) String() string { return strings.TrimSpace(o.code.String() + " " + string(o.reason)) }

// of returns an error unless the call that returned err had this outcome.
func (o outcome) of(err error) error {
	if got := outcomeOf(err); got != o {
		return fmt.Errorf("got %v (%v), want %v", got, err, o)
	}
	return nil
}

func get(ctx context.Context, client ordersv1.OrdersClient) error {
	_, err := client.Get(ctx, &ordersv1.GetRequest{Id: "1"})
	return err
}

func cancelOrder(ctx context.Context, client ordersv1.OrdersClient) error {
	_, err := client.Cancel(ctx, &ordersv1.CancelRequest{Id: "2"})
	return err
}

// watch opens a stream and reads its first message. The next Recv blocks until the stream ends.
func watch(ctx context.Context, client ordersv1.OrdersClient) (grpc.ServerStreamingClient[ordersv1.Order], error) {
	stream, err := client.Watch(ctx, &ordersv1.WatchRequest{Id: "1"})
	if err == nil {
		_, err = stream.Recv()
	}
	return stream, err
}

// expectEveryKind requires one outcome of all four kinds of RPC, which together
// need both scopes. A failed Send only means that the status is ready to be read.
func expectEveryKind(t *testing.T, client ordersv1.OrdersClient, want outcome) {
	t.Helper()
	ctx := callContext(t)
	errs := map[string]error{"unary": get(ctx, client)}
	_, errs["server stream"] = watch(ctx, client)

	imports, err := client.Import(ctx)
	if err == nil {
		_ = imports.Send(&ordersv1.Order{Id: "3"})
		_, err = imports.CloseAndRecv()
	}
	errs["client stream"] = err

	lookups, err := client.Lookup(ctx)
	if err == nil {
		_ = lookups.Send(&ordersv1.GetRequest{Id: "1"})
		_, err = lookups.Recv()
	}
	errs["bidirectional stream"] = err

	for kind, err := range errs {
		if err := want.of(err); err != nil {
			t.Errorf("%s: %v", kind, err)
		}
	}
}

// expectCaller requires that a handler sees the subject in the client's claims.
func expectCaller(t *testing.T, client ordersv1.OrdersClient, subject string) {
	t.Helper()
	order := must(client.Cancel(callContext(t), &ordersv1.CancelRequest{Id: "2"}))(t)
	if order.GetChangedBy() != subject {
		t.Errorf("the handler saw the subject %q, want %q", order.GetChangedBy(), subject)
	}
}

// expectSignIn holds a real sign-in's tokens to the rules for ID tokens.
func expectSignIn(t *testing.T, s shop, tokens session, subject string) {
	t.Helper()
	// In this order, since no refusal may use the ID token up.
	expectEveryKind(t, s.dial(t, fixed(t, tokens.idToken)), unauthenticated(verifier.AudienceMismatch))
	for _, step := range []struct {
		name, token, nonce string
		want               outcome
	}{
		{"an access token", tokens.accessToken, tokens.nonce, unauthenticated(verifier.AudienceMismatch)},
		{"another nonce", tokens.idToken, "another", unauthenticated(verifier.ClaimMismatch)},
		{"the first use", tokens.idToken, tokens.nonce, allowed},
		{"the second use", tokens.idToken, tokens.nonce, unauthenticated(verifier.TokenReplayed)},
	} {
		reply, err := s.dial(t, fixed(t, step.token)).SignIn(callContext(t), &ordersv1.SignInRequest{Attempt: step.nonce})
		if err := step.want.of(err); err != nil {
			t.Errorf("%s: %v", step.name, err)
		}
		if err == nil && reply.GetSubject() != subject {
			t.Errorf("%s: signed in %q, want %q", step.name, reply.GetSubject(), subject)
		}
	}
	expectCaller(t, s.dial(t, fixed(t, tokens.accessToken)), subject)
}
