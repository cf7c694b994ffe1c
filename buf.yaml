version: v2
modules:
  - path: proto
  - path: examples/proto
    lint:
      use:
        - STANDARD
      # The example keeps the short names that the README shows.
      except:
        - SERVICE_SUFFIX
        - RPC_REQUEST_RESPONSE_UNIQUE
        - RPC_REQUEST_STANDARD_NAME
        - RPC_RESPONSE_STANDARD_NAME
lint:
  use:
    - STANDARD
