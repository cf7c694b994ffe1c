package jose

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"
	"sync"

	"github.com/rpcward/rpcward/internal/claimset"
	"github.com/rpcward/rpcward/internal/refusal"
)

// A Token is a parsed compact JWS whose signature has not been checked. Its byte
// slices are valid until Release.
type Token struct {
	Header    claimset.Set
	Algorithm *Algorithm
	KeyID     string
	Signed    []byte // the first two parts, as sent
	Payload   []byte
	Signature []byte

	buffer []byte
}

var tokens = sync.Pool{New: func() any { return new(Token) }}

var strictBase64 = base64.RawURLEncoding.Strict()

// Parse reads the compact form (RFC 7515 section 7.1), and no other. Of the
// header, only alg and kid are taken: jku, jwk, x5u and x5c supply nothing.
func Parse(compact string, maxDepth int) (*Token, *refusal.Error) {
	t := tokens.Get().(*Token)
	if err := t.parse(compact, maxDepth); err != nil {
		t.Release()
		return nil, err
	}
	return t, nil
}

// Release wipes the token's bytes, and gives them up for reuse.
func (t *Token) Release() {
	clear(t.buffer)
	*t = Token{buffer: t.buffer[:0]}
	tokens.Put(t)
}

func (t *Token) parse(compact string, maxDepth int) *refusal.Error {
	if parts := strings.Count(compact, ".") + 1; parts != 3 {
		return refusal.New(refusal.TokenMalformed, "the token has %d dot-separated parts, want the 3 of a signed JWT", parts)
	}
	// The text, then room for its decoded parts.
	t.buffer = slices.Grow(t.buffer, 2*len(compact))[:2*len(compact)]
	text, free := t.buffer[:copy(t.buffer, compact)], t.buffer[len(compact):]
	first, last := strings.IndexByte(compact, '.'), strings.LastIndexByte(compact, '.')

	var decoded [3][]byte
	for i, part := range [3][]byte{text[:first], text[first+1 : last], text[last+1:]} {
		n, err := strictBase64.Decode(free, part)
		// The decoder skips line breaks, which would give one token many spellings.
		if err != nil || strictBase64.EncodedLen(n) != len(part) {
			return refusal.New(refusal.TokenMalformed, "part %d of the token is not canonical, unpadded base64url", i+1)
		}
		decoded[i], free = free[:n:n], free[n:]
	}
	t.Signed, t.Payload, t.Signature = text[:last], decoded[1], decoded[2]
	return t.parseHeader(decoded[0], maxDepth)
}

func (t *Token) parseHeader(data []byte, maxDepth int) *refusal.Error {
	var err error
	if t.Header, err = claimset.Parse(data, maxDepth); err != nil {
		return refusal.New(refusal.TokenMalformed, "the token's header %v", err)
	}
	name, ok := t.Header.Get("alg").String()
	if !ok {
		return refusal.New(refusal.TokenMalformed, "the token's header names no algorithm")
	}
	if t.Algorithm = AlgorithmNamed(name); t.Algorithm == nil {
		return refusal.New(refusal.AlgorithmNotAllowed, "the token's algorithm is %s, want a public-key signature", refusal.Quote(name))
	}
	// RFC 7515 section 4.1.11. No extension is understood here.
	if t.Header.Get("crit") != "" {
		return refusal.New(refusal.TokenMalformed, "the token's header has critical extensions, and none is supported")
	}
	if kid := t.Header.Get("kid"); kid.Present() {
		if t.KeyID, ok = kid.Text(); !ok {
			return refusal.New(refusal.TokenMalformed, "the token's kid is not a string")
		}
	}
	return nil
}

// LooksSigned reports whether text is a signed JWT, or the damaged remains of
// one, as opposed to an opaque or encrypted token.
func LooksSigned(text string) bool {
	const encryptedDots = 4
	first, rest, found := strings.Cut(text, ".")
	if !found {
		return false
	}
	// On an error, this is as much as could be decoded.
	header, _ := base64.RawURLEncoding.DecodeString(first)
	if strings.Count(rest, ".")+1 == encryptedDots && bytes.Contains(header, []byte(`"enc"`)) {
		return false
	}
	if bytes.Contains(header, []byte(`"alg"`)) {
		return true
	}
	// With damage at its front, such as a quote, the payload still gives it away.
	return strings.HasPrefix(rest, "eyJ")
}
