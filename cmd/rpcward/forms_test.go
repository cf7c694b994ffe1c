package main

import (
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

// savedForms returns a text as editors and shells save it.
func savedForms(text string) map[string]string {
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"clean":               text,
		"no final newline":    strings.TrimRight(text, "\n"),
		"blank lines":         "\n\n" + text + "\n\n",
		"trailing spaces":     strings.ReplaceAll(text, "\n", "  \n"),
		"indented":            "  " + strings.ReplaceAll(text, "\n", "\n  "),
		"CRLF":                windows,
		"CR":                  strings.ReplaceAll(text, "\n", "\r"),
		"byte-order mark":     "\ufeff" + windows,
		"UTF-16LE":            inUTF16("\ufeff"+windows, binary.LittleEndian),
		"UTF-16BE":            inUTF16("\ufeff"+text, binary.BigEndian),
		"UTF-16 with no mark": inUTF16(text, binary.LittleEndian),
	}
}

func TestSavedFormsOfEachFile(t *testing.T) {
	issuer := verifiertest.Start(t)
	token := issuer.AccessToken(verifiertest.Subject("zoë"))
	set := jsontext.Value(issuer.KeySet())
	var keys jose.JSONWebKeySet
	if err := json.Unmarshal(set, &keys); err != nil || set.Indent() != nil {
		t.Fatal(err)
	}
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(keys.Keys[0].Key.(*ecdsa.PublicKey)))})

	withKeys := func(t *testing.T, text string) result {
		return rpcward(t, token, "verify", "--config", configOf(t, issuer, "    keys_file: "+writeFile(t, "keys", text)))
	}
	for file, c := range map[string]struct {
		text string
		use  func(*testing.T, string) result
	}{
		"token": {token + "\n", func(t *testing.T, text string) result { return rpcward(t, text, verifyArgs(issuer)...) }},
		"configuration": {configText(issuer, "    allow: {sub: zoë}"), func(t *testing.T, text string) result {
			return rpcward(t, token, "verify", "--config", writeFile(t, "rpcward.yaml", text))
		}},
		"JWK Set": {string(set) + "\n", withKeys},
		"PEM":     {string(public), withKeys},
	} {
		for form, text := range savedForms(c.text) {
			t.Run(file+"/"+form, func(t *testing.T) { c.use(t, text).want(t, exitOK, "\nVALID\n") })
		}
	}
	for text, cause := range map[string]string{
		"":                                    "it is blank",
		"```json\n" + string(set) + "\n```\n": "something other than a JSON object",
		"// keys\n" + string(set):             "something other than a JSON object",
		strings.Replace(string(set), "]", "],", 1): "invalid JSON",
	} {
		withKeys(t, text).want(t, exitUsage, "rpcward.yaml:5: issuers[0].keys_file: ", cause)
	}
}

func TestPastedFormsOfAToken(t *testing.T) {
	token := verifiertest.New().AccessToken()
	wrapped := func(lineBreak string) string {
		var lines []string
		for line := range slices.Chunk([]byte(token), 64) {
			lines = append(lines, string(line))
		}
		return strings.Join(lines, lineBreak)
	}
	fill := strings.NewReplacer("TOKEN", token, "WRAPPED", wrapped("\n"), "INDENTED", wrapped(" \n\t  "), "CONTINUED", wrapped("\\\n"))
	for _, form := range []string{
		"TOKEN", `"TOKEN"`, "'TOKEN'", "`TOKEN`", "“TOKEN”", `"TOKEN",`, "\u00a0TOKEN\u200b", "TOKEN%", "TOKEN\n\x1a",
		"Bearer TOKEN", "bearer\tTOKEN", "BEARER\u00a0TOKEN", "Bearer\nTOKEN", `"Bearer TOKEN"`, `Bearer "TOKEN"`,
		"Authorization: Bearer TOKEN", "authorization:Bearer TOKEN", "> Authorization: Bearer TOKEN",
		`-H 'authorization: Bearer TOKEN' \`, `"authorization": "Bearer TOKEN",`,
		"WRAPPED", "Authorization: Bearer\n  INDENTED", "CONTINUED",
		`{"access_token": "TOKEN", "id_token": "other", "expires_in": 60}`,
	} {
		if got, err := authorizationIn(fill.Replace(form), false); got != "Bearer "+token {
			t.Errorf("%q: got %q, %v", form, got, err)
		}
	}
	if got, err := authorizationIn(`{"access_token": "a", "id_token": "b"}`, true); got != "Bearer b" {
		t.Errorf("the ID token of a reply: got %q, %v", got, err)
	}
}

// A mistake that a server would refuse is not repaired.
func TestPastedMistakes(t *testing.T) {
	issuer := verifiertest.Start(t)
	for form, want := range map[string]struct {
		code int
		text string
	}{
		"Authorization: TOKEN":               {exitFailed, `put "Bearer " before the token`},
		"Authorization: Basic TOKEN":         {exitFailed, "a scheme other than Bearer"},
		"Authorization: Bearer Bearer TOKEN": {exitFailed, "send that word once"},
		"Bearer ":                            {exitFailed, "has no token in it"},
		"TOKEN\nTOKEN\n":                     {exitUsage, "more than one token"},
		`{"error": "invalid_client"}`:        {exitUsage, "JSON reply with access_token"},
	} {
		rpcward(t, strings.ReplaceAll(form, "TOKEN", issuer.AccessToken()), verifyArgs(issuer)...).want(t, want.code, want.text)
	}
}
