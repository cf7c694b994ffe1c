package tokensource_test

import (
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/tokensource"
)

func everyToken(string) bool { return true }

func firstToken(token string) bool { return token == "token-1" }

func challenge(reason string) metadata.MD {
	return metadata.Pairs("www-authenticate", `Bearer error="invalid_token", reason="`+reason+`"`)
}

func endWith(code codes.Code, trailer metadata.MD, which func(string) bool) judge {
	return func(token string, stream grpc.ServerStream) error {
		_ = stream.SetHeader(metadata.Pairs("saw", token))
		stream.SetTrailer(metadata.Pairs("saw", token))
		if !which(token) {
			return nil
		}
		stream.SetTrailer(trailer)
		return status.Error(code, "TOKEN_EXPIRED")
	}
}

func refuse(reason string, which func(string) bool) judge {
	return endWith(codes.Unauthenticated, challenge(reason), which)
}

func TestWhichRefusalsGetANewToken(t *testing.T) {
	const refused = codes.Unauthenticated
	for _, test := range []struct {
		name    string
		code    codes.Code
		trailer metadata.MD
		renews  bool
	}{
		{"expired", refused, challenge("TOKEN_EXPIRED"), true},
		{"revoked", refused, challenge("TOKEN_REVOKED"), true},
		{"bad signature", refused, challenge("SIGNATURE_INVALID"), true},
		{"unknown key", refused, challenge("KEY_UNKNOWN"), true},
		{"wrong audience", refused, challenge("AUDIENCE_MISMATCH"), false},
		{"a reason from the future", refused, challenge("OTHER"), false},
		{"missing scope", codes.PermissionDenied, challenge("SCOPE_MISSING"), false},
		{"the server's issuer is down", codes.Unavailable, challenge("ISSUER_UNAVAILABLE"), false},
		{"the status alone", refused, nil, false},
		{"a handler's copied challenge", refused, metadata.Join(challenge("TOKEN_EXPIRED"), metadata.Pairs("rpcward-no-retry", "")), false},
		{"a copied challenge under another code", codes.Internal, challenge("TOKEN_EXPIRED"), false},
	} {
		t.Run(test.name+"/unary", func(t *testing.T) {
			server := newServer(t, endWith(test.code, test.trailer, firstToken))
			err := unary(t.Context(), dialPlaintext(t, server.route, newIssuer().source(t)))
			if test.renews {
				check(t, err)
				server.wantTokens(t, "token-1", "token-2")
			} else {
				wantCode(t, err, test.code)
				server.wantTokens(t, "token-1")
			}
		})
		t.Run(test.name+"/stream", func(t *testing.T) {
			server := newServer(t, endWith(test.code, test.trailer, firstToken))
			conn := dialPlaintext(t, server.route, newIssuer().source(t))
			wantCode(t, streaming(t.Context(), conn), test.code)
			if err := streaming(t.Context(), conn); (err == nil) != test.renews {
				t.Errorf("the second stream ended with %v", err)
			}
		})
	}
}

func TestACallThatEnvoyLetThroughIsNotRetried(t *testing.T) {
	issuer := newIssuer()
	server := newServer(t, func(token string, stream grpc.ServerStream) error {
		_ = stream.SendHeader(metadata.Pairs("rpcward-no-retry", "1"))
		return refuse("TOKEN_EXPIRED", firstToken)(token, stream)
	})
	wantCode(t, unary(t.Context(), dialPlaintext(t, server.route, issuer.source(t))), codes.Unauthenticated)
	server.wantTokens(t, "token-1")
	issuer.wantRequests(t, 1)
}

func TestAServerThatRefusesEverythingCannotLoadTheIssuer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer, server := newIssuer(), newServer(t, refuse("SIGNATURE_INVALID", everyToken))
		conn := dialPlaintext(t, server.route, issuer.source(t))
		wantCode(t, unary(t.Context(), conn), codes.Unauthenticated)
		wantCode(t, unary(t.Context(), conn), codes.Unauthenticated)
		// One retry; and none when the token would be the same.
		server.wantTokens(t, "token-1", "token-2", "token-2")

		for range 100 {
			time.Sleep(100 * time.Millisecond)
			wantCode(t, unary(t.Context(), conn), codes.Unauthenticated)
			wantCode(t, streaming(t.Context(), conn), codes.Unauthenticated)
		}
		issuer.wantRequests(t, 2+3) // one for each 3 of the 10 seconds
	})
}

func TestConcurrentRefusalsShareOneRequestAndAllRecover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		issuer.set(issue, time.Second)
		conn := dialPlaintext(t, newServer(t, refuse("TOKEN_REVOKED", firstToken)).route, issuer.source(t))
		var calls sync.WaitGroup
		for range 64 {
			calls.Go(func() { wantCode(t, unary(t.Context(), conn), codes.OK) })
		}
		calls.Wait()
		issuer.wantRequests(t, 2)
	})
}

func TestALateRefusalSparesTheNewToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		src := issuer.source(t)
		conn := dialPlaintext(t, newServer(t, func(token string, stream grpc.ServerStream) error {
			time.Sleep(100 * time.Second)
			return refuse("TOKEN_EXPIRED", everyToken)(token, stream)
		}).route, src)
		time.AfterFunc(90*time.Second, func() { _, _ = src.Token(t.Context()) })
		wantCode(t, streaming(t.Context(), conn), codes.Unauthenticated)
		wantToken(t.Context(), t, src, "token-2")
	})
}

func TestNoRetryWithoutABetterToken(t *testing.T) {
	for name, next := range map[string]answer{
		"the issuer repeats the token": reply(200, `{"access_token":"token-1"}`),
		"the issuer is down":           outage,
	} {
		t.Run(name, func(t *testing.T) {
			issuer, server := newIssuer(), newServer(t, refuse("KEY_UNKNOWN", everyToken))
			src := issuer.source(t)
			wantToken(t.Context(), t, src, "token-1")
			issuer.set(next, 0)
			wantCode(t, unary(t.Context(), dialPlaintext(t, server.route, src)), codes.Unauthenticated)
			server.wantTokens(t, "token-1")
			wantToken(t.Context(), t, src, "token-1") // other servers may take it
		})
	}
}

func TestARetryKeepsToTheCallsOwnSource(t *testing.T) {
	path := writeFile(t, "token-1")
	_, exchange := newExchange(t, issue, 0)
	for _, src := range []*tokensource.Source{newIssuer().source(t), exchange, must(tokensource.File(path))(t)} {
		check(t, os.WriteFile(path, []byte("token-1"), 0o600))
		server := newServer(t, func(token string, stream grpc.ServerStream) error {
			_ = os.WriteFile(path, []byte("token-2"), 0o600)
			return refuse("TOKEN_REVOKED", firstToken)(token, stream)
		})
		conn := dialPlaintext(t, server.route, must(tokensource.Static("the-service"))(t))
		check(t, unary(calledBy(t, "alice", time.Hour), conn, tokensource.CallOption(src, tokensource.AllowPlaintext())))
		server.wantTokens(t, "token-1", "token-2")
	}
}

func TestCallOptionsSeeTheLastAttempt(t *testing.T) {
	conn := dialPlaintext(t, newServer(t, refuse("TOKEN_EXPIRED", firstToken)).route, newIssuer().source(t))
	var header, trailer metadata.MD
	var finished []error
	check(t, unary(t.Context(), conn, grpc.Header(&header), grpc.Trailer(&trailer), grpc.OnFinish(func(err error) { finished = append(finished, err) })))
	if want := []string{"token-2"}; !slices.Equal(header["saw"], want) || !slices.Equal(trailer["saw"], want) || len(trailer["www-authenticate"]) > 0 {
		t.Errorf("the header is %v and the trailer %v", header, trailer)
	}
	if !slices.Equal(finished, []error{nil}) {
		t.Errorf("OnFinish got %v, want one nil", finished)
	}
}
