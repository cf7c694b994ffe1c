package verifiertest

import (
	"net/http"
	"sync"
	"time"
)

// faults stands before the endpoints, to count requests and to spoil replies.
type faults struct {
	mu        sync.Mutex
	down      bool
	delay     time.Duration
	overrides [endpointCount]http.HandlerFunc
	requests  [endpointCount]int
}

func (f *faults) serve(e Endpoint, handler http.HandlerFunc, w http.ResponseWriter, r *http.Request) {
	f.mu.Lock()
	f.requests[e]++
	down, delay, override := f.down, f.delay, f.overrides[e]
	f.mu.Unlock()

	if delay > 0 {
		// A server notices that its client has left only once the body is read.
		if override == nil {
			_ = r.ParseForm()
		}
		select {
		case <-time.After(delay):
		case <-r.Context().Done():
			return
		}
	}
	switch {
	case down:
		http.Error(w, "the issuer is down", http.StatusServiceUnavailable)
	case override != nil:
		override(w, r)
	default:
		handler(w, r)
	}
}

// SetDown starts or ends an outage, in which every endpoint answers 503.
func (i *Issuer) SetDown(down bool) {
	i.faults.mu.Lock()
	defer i.faults.mu.Unlock()
	i.faults.down = down
}

// SetDelay makes each later request wait for d, or until its client gives up.
func (i *Issuer) SetDelay(d time.Duration) {
	i.faults.mu.Lock()
	defer i.faults.mu.Unlock()
	i.faults.delay = d
}

// Override answers an endpoint's requests with handler, or as usual again if it
// is nil. A handler that waits must heed the request's context.
func (i *Issuer) Override(e Endpoint, handler http.HandlerFunc) {
	i.faults.mu.Lock()
	defer i.faults.mu.Unlock()
	i.faults.overrides[e] = handler
}

// Requests returns how many requests have reached an endpoint, whatever became
// of them.
func (i *Issuer) Requests(e Endpoint) int {
	i.faults.mu.Lock()
	defer i.faults.mu.Unlock()
	return i.faults.requests[e]
}
