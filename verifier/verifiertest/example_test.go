package verifiertest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func Example() {
	issuer := verifiertest.New()
	v, err := verifier.New([]verifier.Issuer{issuer.Config()})
	if err != nil {
		log.Fatal(err)
	}
	defer v.Close()

	token := issuer.AccessToken(verifiertest.Subject("bob"), verifiertest.Scopes("orders.read"))
	claims, err := v.VerifyAccessToken(context.Background(), token)
	fmt.Println(claims.Subject(), claims.Scopes(), err)

	_, err = v.VerifyAccessToken(context.Background(), issuer.AccessToken(verifiertest.Expired()))
	fmt.Println(verifier.ReasonOf(err))
	// Output:
	// bob [orders.read] <nil>
	// TOKEN_EXPIRED
}
