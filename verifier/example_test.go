package verifier_test

import (
	"context"
	"fmt"
	"log"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func Example() {
	issuer := verifiertest.New(verifiertest.WithAudience("https://orders.example"))
	v, err := verifier.New([]verifier.Issuer{{
		URL:        issuer.URL(),
		Audiences:  []string{"https://orders.example"},
		HTTPClient: issuer.HTTPClient(), // A real issuer needs none.
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer v.Close()

	token := issuer.AccessToken(verifiertest.Scopes("orders.read"), verifiertest.Claim("email", "alice@example.com"))
	claims, err := v.VerifyAccessToken(context.Background(), token)
	if err != nil {
		log.Fatal(err)
	}
	var profile struct {
		Email string `json:"email"`
	}
	if err := claims.Decode(&profile); err != nil {
		log.Fatal(err)
	}
	fmt.Println(claims.Subject(), claims.Scopes(), profile.Email)

	_, err = v.VerifyAccessToken(context.Background(), issuer.AccessToken(verifiertest.Audience("https://billing.example")))
	fmt.Println(verifier.ReasonOf(err))
	// Output:
	// alice [orders.read] alice@example.com
	// AUDIENCE_MISMATCH
}

func ExampleVerifier_VerifyIDToken() {
	issuer := verifiertest.New()
	v, err := verifier.New([]verifier.Issuer{issuer.Config()})
	if err != nil {
		log.Fatal(err)
	}
	defer v.Close()

	token := issuer.IDToken(verifiertest.Claim("nonce", "n-1"))
	for _, nonce := range []string{"n-2", "n-1", "n-1"} {
		if claims, err := v.VerifyIDToken(context.Background(), token, verifier.WithNonce(nonce)); err != nil {
			fmt.Println(verifier.ReasonOf(err))
		} else {
			fmt.Println("signed in:", claims.Subject())
		}
	}
	// Output:
	// CLAIM_MISMATCH
	// signed in: alice
	// TOKEN_REPLAYED
}

func ExampleVerifier_Revoke() {
	ctx, issuer := context.Background(), verifiertest.New()
	v, err := verifier.New([]verifier.Issuer{issuer.Config()}, verifier.WithRevocation())
	if err != nil {
		log.Fatal(err)
	}
	defer v.Close()

	token := issuer.AccessToken(verifiertest.Subject("bob"))
	if err := v.Revoke(ctx, verifier.Revocation{Subject: "bob"}); err != nil {
		log.Fatal(err)
	}
	_, err = v.VerifyAccessToken(ctx, token)
	fmt.Println(verifier.ReasonOf(err))
	// Output: TOKEN_REVOKED
}

func ExampleOCI() {
	ours, theirs := verifiertest.New(verifiertest.AsOracle()), verifiertest.New(verifiertest.AsOracle())
	domain := verifier.OCI(ours.URL()+":443", verifiertest.DefaultAudience).
		WithClient(verifiertest.DefaultClientID, verifiertest.DefaultClientSecret)
	domain.HTTPClient = ours.HTTPClient() // A real domain needs none.
	v, err := verifier.New([]verifier.Issuer{domain})
	if err != nil {
		log.Fatal(err)
	}
	defer v.Close()

	// Both domains' tokens have the same iss, aud and kid.
	for _, issuer := range []*verifiertest.Issuer{ours, theirs} {
		_, err := v.VerifyAccessToken(context.Background(), issuer.AccessToken())
		fmt.Printf("%s %q\n", issuer.Name(), verifier.ReasonOf(err))
	}
	// Output:
	// https://identity.oraclecloud.com/ ""
	// https://identity.oraclecloud.com/ "SIGNATURE_INVALID"
}
