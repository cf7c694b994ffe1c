// Package telemetry opens the public otel.Telemetry for the packages that take
// one as an option.
package telemetry

import (
	"github.com/rpcward/rpcward/internal/observe"
	"github.com/rpcward/rpcward/otel"
)

// Recorder returns t's recorder. For a nil or zero t, it returns one that uses
// the global OpenTelemetry providers.
func Recorder(t *otel.Telemetry) observe.Recorder {
	if r := (*observe.Handle)(t).Recorder(); r != nil {
		return r
	}
	return (*observe.Handle)(otel.New()).Recorder()
}
