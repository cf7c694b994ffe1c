version: v2
modules:
  - path: proto
  - path: examples/proto
lint:
  use:
    - STANDARD
  ignore_only:
    # The example keeps the short names that the README shows.
    SERVICE_SUFFIX: [examples/proto]
    RPC_REQUEST_RESPONSE_UNIQUE: [examples/proto]
    RPC_REQUEST_STANDARD_NAME: [examples/proto]
    RPC_RESPONSE_STANDARD_NAME: [examples/proto]
breaking:
  use:
    - FILE
