package interceptortest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/rpcward/rpcward/examples/orders"
	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor/interceptortest"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func ExampleNewContext() {
	ctx := interceptortest.NewContext(context.Background(), verifiertest.Subject("bob"))

	order, err := orders.New().Cancel(ctx, &ordersv1.CancelRequest{Id: "1"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(order.GetChangedBy())
	// Output: bob
}
