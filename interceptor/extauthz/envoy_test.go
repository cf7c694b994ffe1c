package extauthz_test

import (
	"cmp"
	"context"
	"encoding/base64"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/interceptor/extauthz"
	"github.com/rpcward/rpcward/verifier"
)

// This file plays Envoy's part: it asks as Envoy does, and applies the answer as
// Envoy does. The interop tests hold Envoy itself to the same.

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newGuard(t *testing.T, issuers []verifier.Issuer, opts ...interceptor.Option) *interceptor.Guard {
	v := must(verifier.New(issuers, verifier.WithLogger(slog.New(slog.DiscardHandler))))
	t.Cleanup(func() { v.Close() })
	return must(interceptor.New(v, opts...))
}

// connect serves srv in memory until the test ends.
func connect(t *testing.T, srv *grpc.Server, opts ...grpc.DialOption) *grpc.ClientConn {
	listener := bufconn.Listen(1 << 16)
	go srv.Serve(listener)
	t.Cleanup(srv.Stop)
	conn := must(grpc.NewClient("passthrough:///localhost", append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }),
	}, opts...)...))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func startAuthz(t *testing.T, guard *interceptor.Guard) authv3.AuthorizationClient {
	srv := grpc.NewServer()
	must(extauthz.New(guard)).Register(srv)
	return authv3.NewAuthorizationClient(connect(t, srv))
}

// An encoding is one of the two ways in which Envoy sends headers.
type encoding string

const (
	merged encoding = "headers"
	raw    encoding = "header_map"
)

var encodings = []encoding{merged, raw}

// request is Envoy's question about a gRPC call.
func (e encoding) request(path string, sent metadata.MD) *authv3.CheckRequest {
	http := &authv3.AttributeContext_HttpRequest{Method: "POST", Path: path, Headers: map[string]string{}, HeaderMap: &corev3.HeaderMap{}}
	if sent["content-type"] == nil {
		sent = metadata.Join(sent, metadata.Pairs("content-type", "application/grpc"))
	}
	for name, values := range sent {
		if e == merged {
			http.Headers[name] = strings.Join(values, ",")
			continue
		}
		for _, value := range values {
			http.HeaderMap.Headers = append(http.HeaderMap.Headers, &corev3.HeaderValue{Key: name, RawValue: []byte(value)})
		}
	}
	return &authv3.CheckRequest{Attributes: &authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: http}}}
}

func bearer(token string) metadata.MD { return metadata.Pairs("authorization", "Bearer "+token) }

// An outcome is what a caller learns. It is zero for a call that was allowed.
type outcome struct {
	code      codes.Code
	reason    verifier.Reason
	message   string
	challenge string
}

func outcomeOf(err error, trailer metadata.MD) outcome {
	s := status.Convert(err)
	return outcome{s.Code(), interceptor.ReasonOf(err), s.Message(), strings.Join(trailer["www-authenticate"], "\n")}
}

func ask(t *testing.T, client authv3.AuthorizationClient, req *authv3.CheckRequest) (*authv3.OkHttpResponse, outcome) {
	t.Helper()
	reply, err := client.Check(t.Context(), req)
	if err != nil {
		t.Fatalf("Check: %v", err)
	}
	if err := reply.ValidateAll(); err != nil {
		t.Fatalf("the reply breaks Envoy's constraints: %v", err)
	}
	if reply.GetStatus().GetCode() == int32(codes.OK) {
		return reply.GetOkResponse(), outcome{}
	}
	denied, trailer := reply.GetDeniedResponse(), metadata.MD{}
	set(trailer, denied.GetHeaders())
	var details statuspb.Status
	if err := proto.Unmarshal(must(base64.RawStdEncoding.DecodeString(trailer["grpc-status-details-bin"][0])), &details); err != nil {
		t.Fatal(err)
	}
	byHTTP := map[int]codes.Code{401: codes.Unauthenticated, 403: codes.PermissionDenied, 503: codes.Unavailable}
	got := outcomeOf(status.ErrorProto(&details), trailer)
	if code := byHTTP[cmp.Or(int(denied.GetStatus().GetCode()), 403)]; code != got.code || denied.GetBody() != got.message {
		t.Fatalf("Envoy would send %v %q, with details that say %v %q", code, denied.GetBody(), got.code, got.message)
	}
	return nil, got
}

func set(headers metadata.MD, options []*corev3.HeaderValueOption) {
	for _, option := range options {
		if option.GetAppendAction() == corev3.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD {
			headers.Delete(option.GetHeader().GetKey())
		}
		headers.Append(option.GetHeader().GetKey(), option.GetHeader().GetValue())
	}
}

// arriving returns the headers that reach the upstream, but for the token. They are
// no metadata.MD, which hides its values when it is printed.
func arriving(sent metadata.MD, ok *authv3.OkHttpResponse) map[string][]string {
	headers := metadata.MD{}
	for name, values := range sent {
		headers.Append(name, slices.Clone(values)...)
	}
	set(headers, ok.GetHeaders())
	for _, name := range append(ok.GetHeadersToRemove(), "authorization") {
		delete(headers, name)
	}
	return headers
}
