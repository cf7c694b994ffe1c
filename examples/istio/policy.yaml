# NOT RUN: written from Istio's API, and never applied to a cluster.
#
# Has the sidecars of the Orders service ask rpcward about every call to its gRPC
# port. Do not exempt a path here: a call that rpcward does not see keeps any
# identity headers that its caller forged. Make the method public instead.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: rpcward
  namespace: orders
spec:
  selector:
    matchLabels:
      app: orders
  action: CUSTOM
  provider:
    name: rpcward
  rules:
    - to:
        - operation:
            ports: ["50051"]
