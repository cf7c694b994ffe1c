package interceptor

import (
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/internal/refusal"
	"github.com/rpcward/rpcward/verifier"
)

// ReasonOf returns the reason in the status error of a call or a stream that a
// guard refused, or "" for any other error. It is for clients. A handler may pass
// on the refusal of a call of its own, so a reason does not prove that the handler
// did not run.
func ReasonOf(err error) verifier.Reason {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok && info.GetDomain() == refusal.Domain {
			return verifier.Reason(info.GetReason())
		}
	}
	return ""
}

// admit decides the call, and returns why it may not go on, if so.
func (g *Guard) admit(c *callContext) *refusal.Error {
	d := g.decider()
	c.call.Transport = d.GRPC()
	refused := d.Decide(c.Context, &c.call)
	if d.Config().LogFields {
		c.Context = withLogFields(c.Context, logFields(&c.call))
	}
	return refused
}

// challenge returns the trailer of a refusal.
func challenge(refused *refusal.Error) metadata.MD {
	return metadata.Pairs(refusal.ChallengeKey, refused.Challenge())
}

// noRetry returns the trailer, if any, for a handler's own error. A handler that
// passes on a downstream refusal, trailers and all, must not be run twice.
func noRetry(err error) metadata.MD {
	if status.Code(err) != codes.Unauthenticated {
		return nil
	}
	return metadata.Pairs(refusal.NoRetryKey, "1")
}
