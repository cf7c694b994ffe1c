package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func newDevIssuerCommand() *cobra.Command {
	var listen, audience string
	cmd := &cobra.Command{
		Use:   "dev-issuer",
		Short: "Run an issuer for development, on loopback",
		Long: `Run an issuer for development until it is interrupted, and print commands to try.

It gives anyone a token with any scope, so it listens only on loopback, and nothing of
value may trust it. Its keys are new at each start.`,
		Example: `  rpcward dev-issuer
  rpcward dev-issuer --listen 127.0.0.1:9001 --audience https://orders.example`,
		Args:              noArguments(""),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := noEmptyFlags(cmd, "audience"); err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			issuer, err := verifiertest.Listen(listen, verifiertest.WithAudience(audience))
			if err != nil {
				return errors.New("--listen: " + strings.TrimPrefix(err.Error(), "verifiertest: "))
			}
			defer issuer.Close()
			if _, err := io.WriteString(cmd.OutOrStdout(), printableLines(welcome(issuer.URL(), audience))); err != nil {
				return failed(err)
			}
			<-ctx.Done()
			return nil
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:9000", "loopback `address`; port 0 picks a free one")
	cmd.Flags().StringVar(&audience, "audience", verifiertest.DefaultAudience, "the `audience` of access tokens")
	return cmd
}

func welcome(url, audience string) string {
	return fmt.Sprintf(`Issuer for development at %[1]s. It gives anyone a token. Ctrl-C stops it.

In another terminal, get a token and check it:

  export %[5]s=%[6]s
  TOKEN=$(rpcward token --issuer %[3]s --client-id %[7]s --scope orders.read)
  echo "$TOKEN" | rpcward verify --issuer %[3]s --audience %[4]s --scope orders.read

A configuration file that trusts it:

  issuers:
    - url: %[1]q
      audiences: [%[2]q]
      client_id: %[7]s
`, url, audience, shellWord(url), shellWord(audience), secretVariable, verifiertest.DefaultClientSecret, verifiertest.DefaultClientID)
}

var plainWord = regexp.MustCompile(`^[\w:/.@-]+$`)

// shellWord quotes for a POSIX shell, if need be.
func shellWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
