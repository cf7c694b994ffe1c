# For `rpcward serve`, with the issuer that
# `rpcward dev-issuer --audience https://orders.example` runs.
issuers:
  - url: http://127.0.0.1:9000
    audiences: ["https://orders.example"]
    client_id: test-client # for SignIn, which takes an ID token

# The rules are those in orders.proto. After changing it:
#   buf build examples/proto --exclude-source-info --as-file-descriptor-set -o examples/envoy/orders.binpb
descriptor_sets: [orders.binpb]
