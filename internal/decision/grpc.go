package decision

import (
	"context"
	"crypto/x509"
	"net"
	"net/netip"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
)

// GRPC returns the transport of calls that this process's gRPC server receives.
func (d *Decider) GRPC() Transport { return (*grpcTransport)(d) }

type grpcTransport Decider

func (t *grpcTransport) Authorization(ctx context.Context) []string {
	values := metadata.ValueFromIncomingContext(ctx, "authorization")
	if len(values) > 0 && !t.warnedOfPlaintext.Load() {
		if p, ok := peer.FromContext(ctx); ok && isExposed(p) && t.warnedOfPlaintext.CompareAndSwap(false, true) {
			t.log.logger.WarnContext(ctx, "rpcward: a token arrived in plaintext from beyond loopback, where anyone on the path can copy it; serve TLS. This is said once",
				"peer", p.Addr.String())
		}
	}
	return values
}

func isExposed(p *peer.Peer) bool {
	switch addr := p.Addr.(type) {
	case nil:
		return false
	case *net.TCPAddr:
		if addr.IP.IsLoopback() {
			return false
		}
	default:
		// Under grpc.Server.ServeHTTP, the address is only text.
		if addr.Network() != "tcp" {
			return false
		}
		if parsed, err := netip.ParseAddrPort(addr.String()); err != nil || parsed.Addr().Unmap().IsLoopback() {
			return false
		}
	}
	return p.AuthInfo == nil || credentials.CheckSecurityLevel(p.AuthInfo, credentials.PrivacyAndIntegrity) != nil
}

// Certificate needs no verified chain: the handshake has proved that the client
// holds the key, which is all that a bound token asks (RFC 8705 section 3).
func (*grpcTransport) Certificate(ctx context.Context) *x509.Certificate {
	if p, ok := peer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.PeerCertificates) > 0 {
			return info.State.PeerCertificates[0]
		}
	}
	return nil
}
