package configfile

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/internal/decision"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
)

// Extra is what a program adds to a file. Its options come before the file's own.
type Extra struct {
	Verifier []verifier.Option
	Guard    []interceptor.Option
	Rules    []scopes.Option
}

// Built is what a file describes, running.
type Built struct {
	Guard    *interceptor.Guard
	Verifier *verifier.Verifier

	// Close releases the verifier and then its stores. It may be called twice.
	Close func() error
}

// Build reads the files and secrets that f names, and starts its verifier. It does
// not wait for the network.
func (f *File) Build(extra Extra) (*Built, error) {
	guardOpts, err := f.guardOptions(extra)
	if err != nil {
		return nil, err
	}
	issuers, err := f.withSecrets()
	if err != nil {
		return nil, err
	}
	built, err := f.start(issuers, extra.Verifier)
	if err != nil {
		return nil, err
	}
	if built.Guard, err = interceptor.New(built.Verifier, guardOpts...); err != nil {
		return nil, errors.Join(err, built.Close())
	}
	return built, nil
}

func (f *File) guardOptions(extra Extra) ([]interceptor.Option, error) {
	opts := slices.Clone(extra.Guard)
	if f.reportOnly {
		opts = append(opts, interceptor.WithReportOnly())
	}
	if !f.HasRules() && len(extra.Rules) == 0 {
		return opts, nil
	}
	table, err := f.Rules(extra.Rules...)
	if err != nil {
		return nil, err
	}
	return append(opts, func(cfg *decision.Config) error {
		// A guard has one table, and the one that was dropped might be the stricter.
		if givesRules(extra.Guard) {
			return fmt.Errorf("WithRules would replace the rules and descriptor_sets of %s; keep the rules in one place", f.name)
		}
		return interceptor.WithRules(table)(cfg)
	}), nil
}

// givesRules is for options that interceptor.New has already accepted.
func givesRules(opts []interceptor.Option) bool {
	var cfg decision.Config
	for _, opt := range opts {
		_ = opt(&cfg)
	}
	return cfg.Rules != nil
}

func (f *File) start(issuers []verifier.Issuer, extra []verifier.Option) (*Built, error) {
	opts, client, err := f.openStores()
	if err != nil {
		return nil, err
	}
	if f.skew != nil {
		opts = append(opts, verifier.WithClockSkew(*f.skew))
	}
	if f.grace != nil {
		opts = append(opts, verifier.WithExpiryGrace(*f.grace))
	}
	if f.has("limits") {
		opts = append(opts, verifier.WithLimits(f.limits))
	}
	v, err := verifier.New(issuers, slices.Concat(extra, opts)...)
	if err != nil {
		return nil, errors.Join(f.placed(err), closeStores(client))
	}
	return &Built{Verifier: v, Close: sync.OnceValue(func() error { return errors.Join(v.Close(), closeStores(client)) })}, nil
}

func closeStores(client io.Closer) error {
	if client == nil {
		return nil
	}
	return client.Close()
}

// BuildRevoker starts a verifier that is good for Revoke alone, and has no guard. It
// needs the secrets of Redis and nothing of the issuers but their IDs and token
// lifetimes, so that little can stand in the way in an emergency.
func (f *File) BuildRevoker(opts ...verifier.Option) (*Built, error) {
	if f.stores.revocation != inRedis {
		return nil, f.errorAt("stores.revocation", "want redis: a revocation reaches running servers only through a store that they share")
	}
	issuers := make([]verifier.Issuer, len(f.issuers))
	for n, i := range f.issuers {
		issuers[n] = verifier.Issuer{
			ID: i.id(), MaxTokenLifetime: i.MaxTokenLifetime,
			URL: fmt.Sprintf("https://%d.invalid", n), Audiences: []string{"none"}, HTTPClient: &http.Client{Transport: offline{}},
		}
	}
	return f.start(issuers, opts)
}

type offline struct{}

func (offline) RoundTrip(*http.Request) (*http.Response, error) {
	return nil, errors.New("this verifier only revokes")
}
