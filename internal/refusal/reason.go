// Package refusal names the reasons for which a call is refused, and carries
// what the caller and the operator are told about each.
package refusal

// A Reason names a refusal in errors, statuses, spans, metrics and logs.
type Reason string

// The reasons. docs/refusals.md gives the causes and the fix of each.
const (
	TokenMissing        Reason = "TOKEN_MISSING"
	TokenMalformed      Reason = "TOKEN_MALFORMED"
	TokenTooLarge       Reason = "TOKEN_TOO_LARGE"
	AlgorithmNotAllowed Reason = "ALGORITHM_NOT_ALLOWED"
	KeyUnknown          Reason = "KEY_UNKNOWN"
	SignatureInvalid    Reason = "SIGNATURE_INVALID"
	IssuerUntrusted     Reason = "ISSUER_UNTRUSTED"
	AudienceMismatch    Reason = "AUDIENCE_MISMATCH"
	TokenExpired        Reason = "TOKEN_EXPIRED"
	TokenNotYetValid    Reason = "TOKEN_NOT_YET_VALID"
	TokenKindMismatch   Reason = "TOKEN_KIND_MISMATCH"
	ClaimMismatch       Reason = "CLAIM_MISMATCH"
	BindingMismatch     Reason = "BINDING_MISMATCH"
	TokenRevoked        Reason = "TOKEN_REVOKED"
	TokenReplayed       Reason = "TOKEN_REPLAYED"
	ScopeMissing        Reason = "SCOPE_MISSING"
	RuleUnmet           Reason = "RULE_UNMET"
	RuleMissing         Reason = "RULE_MISSING"
	IssuerUnavailable   Reason = "ISSUER_UNAVAILABLE"
	StoreUnavailable    Reason = "STORE_UNAVAILABLE"
)

// A Class says whose fault a refusal is, and so which status code it gets.
type Class uint8

// The classes, named for their gRPC codes.
const (
	Unauthenticated Class = iota
	PermissionDenied
	Unavailable
)

type description struct {
	class    Class
	sentence string // for the caller
	fix      string // for the operator, where nothing more specific is known
}

var descriptions = map[Reason]description{
	TokenMissing:        {Unauthenticated, "the call has no bearer token", `send the metadata "authorization: Bearer <token>"`},
	TokenMalformed:      {Unauthenticated, "the token is not well formed", "send the token once, whole and as it was issued"},
	TokenTooLarge:       {Unauthenticated, "the token is too large", "have the issuer put fewer claims in it, or raise Limits.TokenBytes"},
	AlgorithmNotAllowed: {Unauthenticated, "the token's signing algorithm is not allowed", "have the issuer sign with an RS, PS, ES or EdDSA algorithm that fits its published key"},
	KeyUnknown:          {Unauthenticated, "the token's signing key is not known", "get a new token; if that fails too, check that the issuer publishes the key it signs with"},
	SignatureInvalid:    {Unauthenticated, "the token's signature is not valid", "check that the token is whole and comes from the configured issuer"},
	IssuerUntrusted:     {Unauthenticated, "the token's issuer is not trusted", "get the token from a configured issuer, or add its iss to Issuer.Names"},
	AudienceMismatch:    {Unauthenticated, "the token is not meant for this service", "have the client ask for this service's audience"},
	TokenExpired:        {Unauthenticated, "the token has expired", "get a new token; if it is new, check the clocks"},
	TokenNotYetValid:    {Unauthenticated, "the token is not valid yet", "check the clocks of this host and the issuer"},
	TokenKindMismatch:   {Unauthenticated, "the token is of the wrong kind", "send an access token, or an ID token where the rule says id_token"},
	ClaimMismatch:       {Unauthenticated, "a claim of the token is not as required", "get a token that has the required claims"},
	BindingMismatch:     {Unauthenticated, "the token is bound to a key that this connection has not proved", "connect with the client certificate that the token was issued for"},
	TokenRevoked:        {Unauthenticated, "the token has been revoked", "get a new token"},
	TokenReplayed:       {Unauthenticated, "the token has been used before", "sign in again: an ID token works once"},
	ScopeMissing:        {PermissionDenied, "the token lacks a required scope", "grant the client the scope, and have it ask for it"},
	RuleUnmet:           {PermissionDenied, "the caller may not call this method", "grant the caller what the rule asks for"},
	RuleMissing:         {PermissionDenied, "the method has no valid access rule", "give the method or its service a valid rule; Guard.Check lists those without"},
	IssuerUnavailable:   {Unavailable, "the token cannot be checked now: its issuer is unavailable", "check that this host can reach the issuer"},
	StoreUnavailable:    {Unavailable, "the token cannot be checked now: a store is unavailable", "check that the store is up and has room"},
}

// Known reports whether r is one of the reasons above.
func (r Reason) Known() bool {
	_, ok := descriptions[r]
	return ok
}

// Class returns whose fault r is.
func (r Reason) Class() Class { return descriptions[r].class }

// Sentence returns the fixed words that a caller gets for r.
func (r Reason) Sentence() string { return descriptions[r].sentence }
