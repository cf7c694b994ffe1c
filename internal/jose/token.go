package jose

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"
	"sync"

	"github.com/rpcward/rpcward/internal/refusal"
)

// A Token is a parsed compact JWS whose signature has not been checked. Its byte
// slices are valid until Release.
type Token struct {
	Header
	Signed    []byte // the first two parts, as sent
	Payload   []byte
	Signature []byte

	buffer    []byte
	newHeader []byte // the decoded first part, unless the parser had kept it
}

var tokens = sync.Pool{New: func() any { return new(Token) }}

var strictBase64 = base64.RawURLEncoding.Strict()

// Parse is Parser.Parse, for one token.
func Parse(compact string, maxDepth int) (*Token, *refusal.Error) {
	return NewParser(maxDepth).Parse(compact)
}

// Parse reads the compact form (RFC 7515 section 7.1), and no other.
func (p *Parser) Parse(compact string) (*Token, *refusal.Error) {
	t := tokens.Get().(*Token)
	if err := p.parse(t, compact); err != nil {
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

func (p *Parser) parse(t *Token, compact string) *refusal.Error {
	if parts := strings.Count(compact, ".") + 1; parts != 3 {
		return refusal.New(refusal.TokenMalformed, "the token has %d dot-separated parts, want the 3 of a signed JWT", parts)
	}
	// The text, then room for its decoded parts.
	t.buffer = slices.Grow(t.buffer, 2*len(compact))[:2*len(compact)]
	text, free := t.buffer[:copy(t.buffer, compact)], t.buffer[len(compact):]
	first := strings.IndexByte(compact, '.')
	last := first + 1 + strings.IndexByte(compact[first+1:], '.')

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

	if kept := p.slot(decoded[0]).Load(); kept != nil && kept.Members.JSON() == string(decoded[0]) {
		t.Header = *kept
		return nil
	}
	t.newHeader = decoded[0]
	return t.parseHeader(decoded[0], p.maxDepth)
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
