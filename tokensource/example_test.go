package tokensource_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/tokensource"
)

func ExampleDialOptions() {
	src, err := tokensource.ClientCredentials(tokensource.Client{
		IssuerURL: "https://idp.example",
		ID:        "storefront",
		Secret:    os.Getenv("CLIENT_SECRET"),
		Scopes:    []string{"orders.read"},
	})
	if err != nil {
		log.Fatal(err)
	}
	conn, err := grpc.NewClient("orders.example:443",
		append(tokensource.DialOptions(src), grpc.WithTransportCredentials(credentials.NewTLS(nil)))...)
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
}

func ExampleOCI() {
	fmt.Println(tokensource.OCI("https://domain.example:443", "storefront", "a secret", "https://orders.example/", "orders.read"))
	// Output: tokensource.Client("storefront" at https://domain.example:443, scopes ["https://orders.example/orders.read"])
}

func ExampleForward() {
	// Outside a guarded handler there is no caller to act for.
	_, err := tokensource.Forward().Token(context.Background())
	fmt.Println(status.Code(err))
	// Output: Unauthenticated
}
