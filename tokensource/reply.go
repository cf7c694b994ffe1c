package tokensource

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/rpcward/rpcward/internal/claimset"
	"github.com/rpcward/rpcward/internal/textfile"
)

// A lenientTransport stands between package oauth2 and issuers that are looser
// than it allows. It hands on each reply in one regular form, so that oauth2
// also never has a parsing error in which to quote the reply.
type lenientTransport struct {
	base     http.RoundTripper
	rawBasic *Client // if set, its ID and secret go in the header without form-encoding
}

func (t *lenientTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Accept", "application/json")
	req.Header.Set("User-Agent", "rpcward")
	if t.rawBasic != nil {
		req.SetBasicAuth(t.rawBasic.ID, t.rawBasic.Secret)
	}
	resp, err := t.base.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	var members url.Values
	if err == nil {
		members, err = readReply(textfile.Decode(body))
	}
	if err != nil && resp.StatusCode < http.StatusMultipleChoices {
		return nil, err // for any other reply, the status says enough
	}
	regular := members.Encode()
	if resp.Header == nil {
		resp.Header = http.Header{}
	}
	resp.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp.Body, resp.ContentLength = io.NopCloser(strings.NewReader(regular)), int64(len(regular))
	return resp, nil
}

// readReply returns the members of a token reply that are used (RFC 6749
// sections 5.1 and 5.2), from JSON or from the form that old servers send.
func readReply(body []byte) (url.Values, error) {
	var member func(name string) string
	var object map[string]jsontext.Value
	if json.Unmarshal(body, &object, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) == nil {
		member = func(name string) string {
			read := claimset.Value.String
			if name == "expires_in" {
				read = claimset.Value.Text
			}
			text, _ := read(claimset.Value(object[name]))
			return text
		}
	} else if form, err := url.ParseQuery(string(bytes.TrimSpace(body))); err == nil && (form.Has("access_token") || form.Has("error")) {
		member = form.Get
	} else {
		return nil, fmt.Errorf("the reply is %s, not a token", textfile.Describe(body))
	}

	members := url.Values{}
	for _, name := range []string{"access_token", "token_type", "error"} {
		members.Set(name, strings.TrimSpace(member(name)))
	}
	if members.Get("access_token") == "" && members.Get("error") == "" {
		return nil, errors.New("the reply has no access_token")
	}
	// Zero and below are how some issuers say that they do not know.
	if seconds, err := strconv.ParseFloat(strings.TrimSpace(member("expires_in")), 64); err == nil && seconds >= 1 {
		members.Set("expires_in", strconv.Itoa(int(min(seconds, math.MaxInt32))))
	}
	return members, nil
}
