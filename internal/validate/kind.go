package validate

import (
	"slices"
	"strings"

	"github.com/rpcward/rpcward/internal/claimset"
	"github.com/rpcward/rpcward/internal/observe"
	"github.com/rpcward/rpcward/internal/refusal"
)

// A Kind is what a token is for.
type Kind uint8

// The kinds that can be asked for.
const (
	AccessToken Kind = iota
	IDToken
	otherToken // such as a refresh or a logout token
)

func (k Kind) String() string {
	return [...]string{"an access token", "an ID token", "another kind of token"}[k]
}

// A KindMark is a checked verifier.KindMark.
type KindMark struct {
	Claim      claimset.Path
	Access, ID string
	AccessType string // as MediaType returns it
}

// MediaType returns a header's typ as RFC 7515 section 4.1.9 compares it.
func MediaType(typ string) string {
	return strings.TrimPrefix(strings.ToLower(typ), "application/")
}

// kindClaims are the claims in which issuers are known to name a token's kind,
// and kindNames the names, in lower case. They count for every issuer.
var (
	kindClaims = [...]string{"tok_type", "token_use", "typ", "token_type", "tokenName"}
	kindNames  = map[string]Kind{
		"at": AccessToken, "access": AccessToken, "access_token": AccessToken,
		"it": IDToken, "id": IDToken, "id_token": IDToken,
		"rt": otherToken, "refresh": otherToken, "refresh_token": otherToken, "offline": otherToken,
		"logout": otherToken, "logout_token": otherToken,
	}
)

// contraryMark returns a well-known mark that gives the token a kind which is not
// acceptable, in words.
func contraryMark(header, claims claimset.Set, acceptable func(Kind) bool) (kind Kind, mark string) {
	typ, _ := header.Get("typ").String()
	if kind, marked := kindOfType(typ); marked && !acceptable(kind) {
		return kind, "its header's typ is " + refusal.Quote(typ)
	}
	for _, name := range kindClaims {
		value, _ := claims.Get(name).String()
		if value == "" {
			continue
		}
		kind, marked := kindNames[strings.ToLower(value)]
		if name == "typ" && value == "Bearer" { // Keycloak
			kind, marked = AccessToken, true
		}
		if marked && !acceptable(kind) {
			return kind, "its " + name + " is " + refusal.Quote(value)
		}
	}
	// OpenID Connect Core section 3.3.2.11 defines these for ID tokens alone.
	if (claims.Get("at_hash").Present() || claims.Get("c_hash").Present()) && !acceptable(IDToken) {
		return IDToken, "it has at_hash or c_hash"
	}
	// OpenID Connect Back-Channel Logout section 2.4.
	if claims.Get("events").Child("http://schemas.openid.net/event/backchannel-logout") != "" {
		return otherToken, "it announces a logout"
	}
	return 0, ""
}

// kindOfType reads explicit typing (RFC 8725 section 3.11).
func kindOfType(typ string) (kind Kind, marked bool) {
	if typ == "" || typ == "JWT" {
		return 0, false
	}
	name, explicit := strings.CutSuffix(MediaType(typ), "+jwt")
	if kind, known := kindNames[name]; known {
		return kind, true
	}
	return otherToken, explicit
}

func (c *check) checkKind() *refusal.Error {
	if !c.beginOnce(observe.StepKind) {
		return nil
	}
	issuer, claims := c.claims.issuer, c.claims.set
	acceptable := func(kind Kind) bool {
		return kind == c.Kind || kind == IDToken && issuer.BearerIDTokens
	}
	header := c.header()
	if issuer.KindMark.hasAccessType(header) {
		header = claimset.Set{} // The issuer's own type need not be a well-known one.
	}
	kind, mark := contraryMark(header, claims, acceptable)
	if mark == "" && c.ask {
		kind, mark = contraryMark(header, c.unverified, acceptable)
	}
	if mark != "" {
		return refusal.New(refusal.TokenKindMismatch, "the token is %v (%s), want %v", kind, mark, c.Kind)
	}
	if c.Kind == AccessToken && issuer.mayBeOwnIDToken(header, claims) {
		return refusal.New(refusal.TokenKindMismatch, "the token may be an ID token: it is also for the client %s, has no scopes, and nothing marks it as an access token",
			refusal.Quote(issuer.ClientID)).WithHint("send an access token; if this is one, set KindMark")
	}
	// An introspection answer lacks the marks of the token that it describes.
	if c.ask && !issuer.KindMark.isIn(claims) {
		if c.jws == nil {
			return nil
		}
		// The issuer has vouched for the very token that these came in.
		claims = c.unverified
	}
	return issuer.KindMark.check(c.header(), claims, c.Kind, issuer.BearerIDTokens)
}

// mayBeOwnIDToken is for an issuer that does not mark the kind, and that puts an
// API's audience in its ID tokens unasked.
func (i *Issuer) mayBeOwnIDToken(header, claims claimset.Set) bool {
	marks := i.KindMark.AccessType != "" || i.KindMark.Claim.String() != ""
	if marks || i.BearerIDTokens || i.ClientID == "" || !claims.Get("aud").Holds(i.ClientID) {
		return false
	}
	_, accessMark := contraryMark(header, claims, func(kind Kind) bool { return kind != AccessToken })
	return accessMark == "" && !slices.ContainsFunc(i.ScopeClaims, func(claim claimset.Path) bool { return claims.At(claim).Present() })
}

func (c *check) header() claimset.Set {
	if c.jws == nil {
		return claimset.Set{}
	}
	return c.jws.Members
}

func (m *KindMark) hasAccessType(header claimset.Set) bool {
	typ, _ := header.Get("typ").String()
	return m.AccessType != "" && MediaType(typ) == m.AccessType
}

func (m *KindMark) isIn(claims claimset.Set) bool { return claims.At(m.Claim).Present() }

func (m *KindMark) check(header, claims claimset.Set, wanted Kind, bearerID bool) *refusal.Error {
	if m.AccessType != "" && header.JSON() != "" {
		if isAccess := m.hasAccessType(header); isAccess != (wanted == AccessToken) && (isAccess || !bearerID) {
			return refusal.New(refusal.TokenKindMismatch, "the token's typ is %s; %v is wanted, and access tokens alone have %q",
				describe(header.Get("typ")), wanted, m.AccessType)
		}
	}
	if m.Claim.String() == "" {
		return nil
	}
	value, want := claims.At(m.Claim), m.Access
	if wanted == IDToken {
		want = m.ID
	}
	if hasMark(value, want) || bearerID && hasMark(value, m.ID) {
		return nil
	}
	return refusal.New(refusal.TokenKindMismatch, "the token's %s is %s, and in %v it is %s", m.Claim, describe(value), wanted, describeMark(want))
}

func hasMark(value claimset.Value, mark string) bool {
	if mark == "*" || mark == "" {
		return value.Present() == (mark == "*")
	}
	text, _ := value.Text()
	return text == mark
}

func describeMark(mark string) string {
	switch mark {
	case "*":
		return "present"
	case "":
		return "absent"
	}
	return refusal.Quote(mark)
}

// describe shows a claim's value to the operator.
func describe(value claimset.Value) string {
	if !value.Present() {
		return "absent"
	}
	if text, ok := value.Text(); ok {
		return refusal.Quote(text)
	}
	return refusal.Quote(string(value))
}
