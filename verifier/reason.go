package verifier

import "github.com/rpcward/rpcward/internal/refusal"

// A Reason names a refusal everywhere: in errors, gRPC statuses, spans, metrics,
// logs and the command line. docs/refusals.md gives the causes and the fix of each.
type Reason string

// The reasons for which a call gets the code Unauthenticated.
const (
	TokenMissing        = Reason(refusal.TokenMissing)
	TokenMalformed      = Reason(refusal.TokenMalformed)
	TokenTooLarge       = Reason(refusal.TokenTooLarge)
	AlgorithmNotAllowed = Reason(refusal.AlgorithmNotAllowed)
	KeyUnknown          = Reason(refusal.KeyUnknown)
	SignatureInvalid    = Reason(refusal.SignatureInvalid)
	IssuerUntrusted     = Reason(refusal.IssuerUntrusted)
	AudienceMismatch    = Reason(refusal.AudienceMismatch)
	TokenExpired        = Reason(refusal.TokenExpired)
	TokenNotYetValid    = Reason(refusal.TokenNotYetValid)
	TokenKindMismatch   = Reason(refusal.TokenKindMismatch)
	ClaimMismatch       = Reason(refusal.ClaimMismatch)
	BindingMismatch     = Reason(refusal.BindingMismatch)
	TokenRevoked        = Reason(refusal.TokenRevoked)
	TokenReplayed       = Reason(refusal.TokenReplayed)
)

// The reasons for which a call gets the code PermissionDenied.
const (
	ScopeMissing = Reason(refusal.ScopeMissing)
	RuleUnmet    = Reason(refusal.RuleUnmet)
	RuleMissing  = Reason(refusal.RuleMissing)
)

// The reasons for which a call gets the code Unavailable. The fault is not the
// caller's, who should keep the token and try again.
const (
	IssuerUnavailable = Reason(refusal.IssuerUnavailable)
	StoreUnavailable  = Reason(refusal.StoreUnavailable)
)

// ReasonOf returns the reason of a refusal anywhere in err's chain, or "" if
// there is none. Every error of [Verifier.VerifyAccessToken] and
// [Verifier.VerifyIDToken] has one. For the status that a gRPC client gets, see
// interceptor.ReasonOf.
func ReasonOf(err error) Reason {
	if refused := refusal.From(err); refused != nil {
		return Reason(refused.Reason)
	}
	return ""
}
