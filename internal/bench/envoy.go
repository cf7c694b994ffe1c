package main

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"time"

	"google.golang.org/grpc"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/interceptor/extauthz"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

var envoyPath = flag.String("envoy", "envoy", "the Envoy program")

func benchEnvoy() {
	issuer := newIssuer("RS256")
	token, v := mint(issuer, 0), verifierFor(issuer)
	defer closer(v)()

	open, stopOpen := serve()
	defer stopOpen()
	protected, stopProtected := serve(guarded(v)...)
	defer stopProtected()

	authz, authzListener := grpc.NewServer(), listen()
	must(extauthz.New(must(interceptor.New(v)))).Register(authz)
	go func() { _ = authz.Serve(authzListener) }()
	defer authz.Stop()

	const extAuthz = `{name: authz, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz,
		transport_api_version: V3, encode_raw_headers: true, grpc_service: {envoy_grpc: {cluster_name: authz}, timeout: 5s}}},`
	var contenders []contender
	for i, setUp := range []struct{ name, filter, upstream string }{
		{"no auth", "", open},
		{"jwt_authn", jwtAuthn(issuer, ""), open},
		{"jwt_authn with its token cache", jwtAuthn(issuer, "jwt_cache_config: {},"), open},
		{"rpcward's interceptor in the service", "", protected},
		{"rpcward through ext_authz", extAuthz, open},
	} {
		client, stop := startEnvoy(setUp.filter, setUp.upstream, authzListener.Addr().String())
		defer stop()
		awaitEnvoy(client, token)
		if _, err := client.Get(sending(background, mint(issuer, 0, verifiertest.ForeignKey())), request); i > 0 && err == nil {
			panic(setUp.name + " lets a forged token through")
		}
		contenders = append(contenders, unaryCalls(setUp.name, client, token, 3000))
	}
	report("Unary calls from 32 callers, through Envoy with one worker", asThroughput, compare(10, contenders...))
}

func jwtAuthn(issuer *verifiertest.Issuer, cache string) string {
	return fmt.Sprintf(`{name: jwt, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication,
		providers: {p: {issuer: %q, audiences: [%q], forward: true, %s local_jwks: {inline_string: %q}}},
		rules: [{match: {prefix: /}, requires: {provider_name: p}}]}},`, issuer.Name(), audience, cache, issuer.KeySet())
}

func socketAddress(address string) string {
	host, port, err := net.SplitHostPort(address)
	check(err)
	return fmt.Sprintf("{socket_address: {address: %s, port_value: %s}}", host, port)
}

func cluster(name, address string) string {
	const options = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions"
	return fmt.Sprintf(`{name: %s, load_assignment: {cluster_name: %[1]s, endpoints: [{lb_endpoints: [{endpoint: {address: %s}}]}]},
		typed_extension_protocol_options: {%s: {"@type": type.googleapis.com/%[3]s, explicit_http_config: {http2_protocol_options: {}}}}}`,
		name, socketAddress(address), options)
}

func startEnvoy(filter, upstream, authz string) (client ordersv1.OrdersClient, stop func()) {
	free := listen()
	address := free.Addr().String()
	check(free.Close())
	config := fmt.Sprintf(`{static_resources: {clusters: [%s, %s], listeners: [{address: %s, filter_chains: [{filters: [{name: http, typed_config: {
		"@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager, stat_prefix: bench,
		route_config: {virtual_hosts: [{name: all, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: service}}]}]},
		http_filters: [%s {name: router, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router}}]}}]}]}]}}`,
		cluster("service", upstream), cluster("authz", authz), socketAddress(address), filter)

	envoy := exec.Command(*envoyPath, "--config-yaml", config, "--concurrency", "1", "--disable-hot-restart", "--log-level", "error")
	envoy.Stderr = os.Stderr
	check(envoy.Start())
	conn := dial(address)
	return ordersv1.NewOrdersClient(conn), func() {
		check(conn.Close())
		check(envoy.Process.Kill())
		_ = envoy.Wait() // It reports the kill.
	}
}

func awaitEnvoy(client ordersv1.OrdersClient, token string) {
	ctx, cancel := context.WithTimeout(sending(background, token), 30*time.Second)
	defer cancel()
	must(client.Get(ctx, request, grpc.WaitForReady(true)))
}
