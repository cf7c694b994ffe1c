package jose

import (
	"hash/maphash"
	"strings"
	"sync/atomic"

	"github.com/rpcward/rpcward/internal/claimset"
	"github.com/rpcward/rpcward/internal/refusal"
)

// A Header is a token's protected header. Its jku, jwk, x5u and x5c supply nothing.
type Header struct {
	Members   claimset.Set
	Algorithm *Algorithm
	Key       KeyHint
}

// A KeyHint is what a header says of the key that signed its token.
type KeyHint struct {
	ID                   string // kid
	CertSHA1, CertSHA256 string // x5t and x5t#S256
}

func (h *Header) parseHeader(data []byte, maxDepth int) *refusal.Error {
	var err error
	if h.Members, err = claimset.Parse(data, maxDepth); err != nil {
		return refusal.New(refusal.TokenMalformed, "the token's header %v", err)
	}
	name, ok := h.Members.Get("alg").String()
	if !ok {
		return refusal.New(refusal.TokenMalformed, "the token's header names no algorithm")
	}
	if h.Algorithm = AlgorithmNamed(name); h.Algorithm == nil {
		return refusal.New(refusal.AlgorithmNotAllowed, "the token's algorithm is %s, want a public-key signature", refusal.Quote(name))
	}
	// RFC 7515 section 4.1.11. No extension is understood here. Some readers act on
	// b64 (RFC 7797) even without crit, and would see another payload.
	if h.Members.Get("crit") != "" || h.Members.Get("b64") != "" {
		return refusal.New(refusal.TokenMalformed, "the token's header has critical extensions, and none is supported")
	}
	if kid := h.Members.Get("kid"); kid.Present() {
		if h.Key.ID, ok = kid.Text(); !ok {
			return refusal.New(refusal.TokenMalformed, "the token's kid is not a string")
		}
	}
	sha1, _ := h.Members.Get("x5t").String()
	sha256, _ := h.Members.Get("x5t#S256").String()
	h.Key.CertSHA1, h.Key.CertSHA256 = strings.TrimRight(sha1, "="), strings.TrimRight(sha256, "=")
	return nil
}

// A Parser reads tokens. All that one key signs usually have the same header, so
// it remembers a few, by their exact text. It is safe for concurrent use.
type Parser struct {
	maxDepth int
	seed     maphash.Seed
	headers  [64]atomic.Pointer[Header]
}

// NewParser returns a parser for headers nested at most maxDepth deep.
func NewParser(maxDepth int) *Parser { return &Parser{maxDepth: maxDepth, seed: maphash.MakeSeed()} }

// KeepHeader saves parsing t's header again. Calling it only for genuine tokens
// keeps forged ones from displacing theirs.
func (p *Parser) KeepHeader(t *Token) {
	const longest = 1024
	if t.newHeader != nil && len(t.newHeader) <= longest {
		p.slot(t.newHeader).Store(new(t.Header))
	}
}

func (p *Parser) slot(header []byte) *atomic.Pointer[Header] {
	return &p.headers[maphash.Bytes(p.seed, header)%uint64(len(p.headers))]
}
