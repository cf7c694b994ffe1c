package orders_test

import (
	"context"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/rpcward/rpcward/examples/internal/exampletest"
	"github.com/rpcward/rpcward/examples/orders"
	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAllFourKindsOfRPCShareTheOrders(t *testing.T) {
	issuer := vt.New()
	client := exampletest.Serve(t, issuer).Orders
	as := func(subject string) context.Context {
		token := issuer.AccessToken(vt.Subject(subject), vt.Scopes("orders.read", "orders.write"))
		return metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
	}
	expect := func(rpc string, got, want proto.Message) {
		t.Helper()
		if !proto.Equal(got, want) {
			t.Errorf("%s gave %v, want %v", rpc, got, want)
		}
	}
	imported := &ordersv1.Order{Id: "3", Item: "cup", ChangedBy: "alice"}
	cancelled := &ordersv1.Order{Id: "3", Item: "cup", ChangedBy: "bob", Cancelled: true}

	importing := must(client.Import(as("alice")))
	if err := importing.Send(&ordersv1.Order{Id: "3", Item: "cup", ChangedBy: "someone else"}); err != nil {
		t.Fatal(err)
	}
	expect("Import", must(importing.CloseAndRecv()), &ordersv1.ImportSummary{Count: 1})
	expect("Get", must(client.Get(as("bob"), &ordersv1.GetRequest{Id: "3"})), imported)

	watching := must(client.Watch(as("alice"), &ordersv1.WatchRequest{Id: "3"}))
	expect("Watch", must(watching.Recv()), imported)
	must(client.Cancel(as("bob"), &ordersv1.CancelRequest{Id: "1"})) // not the one that is watched
	expect("Cancel", must(client.Cancel(as("bob"), &ordersv1.CancelRequest{Id: "3"})), cancelled)
	expect("Watch", must(watching.Recv()), cancelled)

	lookup := must(client.Lookup(as("alice")))
	if err := lookup.Send(&ordersv1.GetRequest{Id: "3"}); err != nil {
		t.Fatal(err)
	}
	expect("Lookup", must(lookup.Recv()), cancelled)
}

func TestNoChangeWithoutClaims(t *testing.T) {
	service := orders.New()
	_, err := service.Cancel(t.Context(), &ordersv1.CancelRequest{Id: "1"})
	if order := must(service.Get(t.Context(), &ordersv1.GetRequest{Id: "1"})); status.Code(err) != codes.Unauthenticated || order.GetCancelled() {
		t.Errorf("Cancel() = %v, leaving %v; want Unauthenticated and no change", err, order)
	}
}
