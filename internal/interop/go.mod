module github.com/rpcward/rpcward/internal/interop

go 1.26.0

replace github.com/rpcward/rpcward => ../..

require (
	github.com/go-jose/go-jose/v4 v4.1.9 // indirect
	golang.org/x/oauth2 v0.38.0 // indirect
)
