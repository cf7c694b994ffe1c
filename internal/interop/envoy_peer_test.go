package interop

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/rpcward/rpcward/verifier"
)

// python runs the programs of testdata/python.
type python struct {
	env         []string
	descriptors string // the descriptor set of Orders
}

// newPython compiles the annotated .proto file for Python, as its author would.
func newPython(t *testing.T) python {
	t.Helper()
	dir := t.TempDir()
	py := python{[]string{"PYTHONPATH=" + dir, "PYTHONDONTWRITEBYTECODE=1"}, filepath.Join(dir, "orders.binpb")}
	command{dir: checkout(t, ".")}.succeed(t, "protoc", "-I", "proto", "-I", "examples/proto",
		"--python_out="+dir, "--descriptor_set_out="+py.descriptors, "rpcward/v1/options.proto", "orders/v1/orders.proto")
	return py
}

// call and reply are the Call and Outcome of testdata/python/client.py.
type call struct {
	Method   string      `json:"method"`
	Metadata [][2]string `json:"metadata"`
	CertFile string      `json:"certFile,omitempty"`
	KeyFile  string      `json:"keyFile,omitempty"`
}

type reply struct {
	Code       codes.Code
	Message    string
	Reason     verifier.Reason
	Challenges []string
	Seen       map[string][]string
}

func (r reply) outcome() outcome { return outcome{r.Code, r.Reason} }

// call makes the calls in order. The zero authority means plaintext.
func (py python) call(t *testing.T, to endpoint, calls ...call) []reply {
	t.Helper()
	output := command{env: py.env, stdin: toJSON(t, calls)}.succeed(t,
		installed(t, "python/bin/python"), testdata(t, "python/client.py"), to.addr, to.ca.certFile)
	var replies []reply
	check(t, json.Unmarshal([]byte(output), &replies))
	return replies
}

func (py python) await(t *testing.T, to endpoint, c call, want outcome) {
	t.Helper()
	eventually(t, func() error {
		if got := py.call(t, to, c)[0]; got.outcome() != want {
			return fmt.Errorf("got %+v, want %v", got, want)
		}
		return nil
	})
}

// mesh is Envoy and "rpcward serve" in front of the Python server.
type mesh struct {
	endpoint
	upstream, serve *process
}

// startMesh runs examples/envoy/envoy.yaml with other ports and, unless ca is
// zero, with TLS on its listener.
func startMesh(t *testing.T, py python, ca authority, serveArgs ...string) mesh {
	t.Helper()
	front, authz, back := freePort(t), freePort(t), freePort(t)
	m := mesh{endpoint: endpoint{loopback(front), ca}}
	m.upstream = start(t, py.env, installed(t, "python/bin/python"), testdata(t, "python/server.py"), loopback(back))
	m.serve = start(t, nil, rpcward(t), append([]string{"serve", "--listen", loopback(authz)}, serveArgs...)...)

	config := readFile(t, checkout(t, "examples/envoy/envoy.yaml"))
	replace := func(old, with string) {
		if strings.Count(config, old) != 1 {
			t.Fatalf("want %q once in examples/envoy/envoy.yaml", old)
		}
		config = strings.Replace(config, old, with, 1)
	}
	for example, port := range map[string]int{"10000": front, "9191": authz, "50051": back} {
		replace("port_value: "+example, "port_value: "+strconv.Itoa(port))
	}
	if ca.certFile != "" {
		replace("- filters:", "- transport_socket: "+toJSON(t, listenerTLS(t, ca))+"\n          filters:")
	}
	envoy := start(t, nil, installed(t, "python/bin/envoy"), "--config-path", writeFile(t, t.TempDir(), "envoy.yaml", config),
		"--disable-hot-restart", "--concurrency", "1", "--log-level", "warning")

	m.upstream.await(t, listening(loopback(back)))
	m.serve.await(t, listening(loopback(authz)))
	envoy.await(t, listening(m.addr))
	return m
}

// listenerTLS asks callers for a certificate, and does not require one.
func listenerTLS(t *testing.T, ca authority) object {
	cert := ca.issue(t, "envoy")
	return object{"name": "envoy.transport_sockets.tls", "typed_config": object{
		"@type":                      "type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext",
		"require_client_certificate": false,
		"common_tls_context": object{
			"alpn_protocols":     []string{"h2"},
			"tls_certificates":   []object{{"certificate_chain": object{"filename": cert.certFile}, "private_key": object{"filename": cert.keyFile}}},
			"validation_context": object{"trusted_ca": object{"filename": ca.certFile}},
		},
	}}
}
