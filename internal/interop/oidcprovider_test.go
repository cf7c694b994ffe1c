package interop

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"google.golang.org/grpc/codes"

	"github.com/rpcward/rpcward/tokensource"
	"github.com/rpcward/rpcward/verifier"
)

// machine describes one of the provider's clients that has a secret.
func (p oidcProvider) machine(id, resource string, scopes ...string) tokensource.Client {
	return tokensource.Client{IssuerURL: p.url, CAFile: p.caFile, ID: id, Secret: id + "-secret", Resource: resource, Scopes: scopes}
}

func (p oidcProvider) issuer(audiences ...string) verifier.Issuer {
	return verifier.Issuer{URL: p.url, CAFile: p.caFile, Audiences: audiences}
}

func TestOIDCProviderClientCredentials(t *testing.T) {
	p := startOIDCProvider(t, nil)
	s := startShop(t, newAuthority(t), p.issuer(ordersAPI))

	for name, client := range map[string]tokensource.Client{
		"secret by HTTP Basic":       {ID: "worker", Secret: "worker-secret"},
		"secret in the form":         {ID: "poster", Secret: "poster-secret"},
		"secret that needs escaping": {ID: "awkward", Secret: awkwardSecret},
		"token endpoint given":       {ID: "worker", Secret: "worker-secret", TokenURL: p.url + "/token"},
		"private_key_jwt RS256":      {ID: "signer", Key: p.rsaKey, KeyID: "rsa"},
		"private_key_jwt PS256":      {ID: "signer", Key: p.rsaKey, KeyAlgorithm: "PS256"},
		"private_key_jwt ES256":      {ID: "signer", Key: p.ecKey, KeyID: "ec"},
	} {
		t.Run(name, func(t *testing.T) {
			if client.TokenURL == "" {
				client.IssuerURL = p.url
			}
			client.Resource, client.Scopes = ordersAPI, readWrite
			orders := s.dial(t, clientCredentials(t, client))
			expectEveryKind(t, orders, allowed)
			expectCaller(t, orders, client.ID)
		})
	}

	wrongSecret := p.machine("worker", ordersAPI, readWrite...)
	wrongSecret.Secret = "wrong"
	for name, c := range map[string]struct {
		client tokensource.Client
		want   outcome
	}{
		"no scope":                {p.machine("worker", ordersAPI), denied(verifier.ScopeMissing)},
		"a token for another API": {p.machine("worker", otherAPI, readWrite...), unauthenticated(verifier.AudienceMismatch)},
		"an opaque token":         {p.machine("worker", opaqueOrdersAPI, readWrite...), unauthenticated(verifier.TokenMalformed)},
		"a token of another provider": {
			startOIDCProvider(t, nil).machine("worker", ordersAPI, readWrite...), unauthenticated(verifier.IssuerUntrusted),
		},
		"a wrong secret": {wrongSecret, outcome{code: codes.Unauthenticated}},
	} {
		t.Run(name, func(t *testing.T) { expectEveryKind(t, s.dial(t, clientCredentials(t, c.client)), c.want) })
	}

	t.Run("a stream ends with its token, and the next call has a new one", func(t *testing.T) {
		orders := s.dial(t, clientCredentials(t, p.machine("brief", ordersAPI, readWrite...)))
		_, err := must(watch(callContext(t), orders))(t).Recv()
		check(t, unauthenticated(verifier.TokenExpired).of(err))
		check(t, get(callContext(t), orders))
	})
}

func TestOIDCProviderIDToken(t *testing.T) {
	ca := newAuthority(t)
	p := startOIDCProvider(t, &ca)
	issuer := p.issuer(ordersAPI)
	issuer.ClientID = "web"
	s := startShop(t, ca, issuer)

	tokens := signIn(t, p.client, p.url, url.Values{"login": {"alice"}, "password": {"any"}}, readWrite,
		oauth2.SetAuthURLParam("resource", ordersAPI), oauth2.SetAuthURLParam("max_age", "3600"))
	must(s.verifier.VerifyIDToken(t.Context(), tokens.idToken, verifier.AllowReuse(), verifier.WithMaxAge(time.Hour)))(t)
	expectSignIn(t, s, tokens, "alice")
}

// introspecting is an issuer whose opaque tokens the client "orders" looks up.
func (p oidcProvider) introspecting(audiences ...string) verifier.Issuer {
	issuer := p.issuer(audiences...)
	issuer.Introspection = &verifier.Introspection{ClientID: "orders", ClientSecret: "orders-secret", CacheTTL: time.Second}
	return issuer
}

func TestOIDCProviderIntrospection(t *testing.T) {
	p := startOIDCProvider(t, nil)
	ca := newAuthority(t)
	s := startShop(t, ca, p.introspecting(opaqueOrdersAPI, ordersAPI))
	token := func(resource string, scopes ...string) string {
		return tokenOf(t, clientCredentials(t, p.machine("worker", resource, scopes...)))
	}
	opaque := token(opaqueOrdersAPI, readWrite...)
	if strings.Contains(opaque, ".") {
		t.Fatal("the provider's token is not opaque")
	}

	for name, c := range map[string]struct {
		token string
		want  outcome
	}{
		"an opaque token":          {opaque, allowed},
		"a signed token beside it": {token(ordersAPI, readWrite...), allowed},
		"no scope":                 {token(opaqueOrdersAPI), denied(verifier.ScopeMissing)},
		"a token for another API":  {token(opaqueOtherAPI, readWrite...), unauthenticated(verifier.AudienceMismatch)},
		"a token never issued":     {strings.Repeat("x", len(opaque)), unauthenticated(verifier.TokenRevoked)},
	} {
		t.Run(name, func(t *testing.T) { expectEveryKind(t, s.dial(t, fixed(t, c.token)), c.want) })
	}

	t.Run("a wrong secret is the server's fault", func(t *testing.T) {
		issuer := p.introspecting(opaqueOrdersAPI)
		issuer.Introspection.ClientSecret = "wrong"
		expectEveryKind(t, startShop(t, ca, issuer).dial(t, fixed(t, opaque)), unavailable(verifier.IssuerUnavailable))
	})

	t.Run("revoked at the provider", func(t *testing.T) {
		orders := s.dial(t, fixed(t, opaque))
		request := must(http.NewRequest(http.MethodPost, p.url+"/token/revocation", strings.NewReader("token="+opaque)))(t)
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		request.SetBasicAuth("worker", "worker-secret")
		response, err := p.client.Do(request)
		check(t, err)
		check(t, response.Body.Close())
		eventually(t, func() error { return unauthenticated(verifier.TokenRevoked).of(get(callContext(t), orders)) })
	})
}

func TestOIDCProviderCertificateBinding(t *testing.T) {
	ca := newAuthority(t)
	p := startOIDCProvider(t, &ca)
	s := startShop(t, ca, p.introspecting(opaqueOrdersAPI, ordersAPI))
	// The thief's certificate has the same CA and subject: only the key differs.
	holder, thief := ca.issue(t, "holder"), ca.issue(t, "holder")

	certified := p.machine("certified", ordersAPI, readWrite...)
	certified.Secret = ""
	for name, client := range map[string]tokensource.Client{
		"signed":          p.machine("bound", ordersAPI, readWrite...),
		"opaque":          p.machine("bound", opaqueOrdersAPI, readWrite...),
		"tls_client_auth": certified,
	} {
		t.Run(name, func(t *testing.T) {
			client.TLSCertificate = &holder.Certificate
			src := clientCredentials(t, client)
			// The holder goes first, so that the others meet a cached token.
			expectEveryKind(t, s.dial(t, src, holder), allowed)
			expectEveryKind(t, s.dial(t, src, thief), unauthenticated(verifier.BindingMismatch))
			expectEveryKind(t, s.dial(t, src), unauthenticated(verifier.BindingMismatch))
		})
	}
}
