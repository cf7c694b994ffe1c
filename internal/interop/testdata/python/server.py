"""An Orders server with no auth code: python server.py ADDRESS

Each call gets one empty reply, and the metadata that arrived goes back as JSON
in the trailer "seen-bin". Every call that arrives is logged.
"""

import json
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from orders.v1 import orders_pb2


def handler(method: MethodDescriptor) -> grpc.RpcMethodHandler:
    request, reply = GetMessageClass(method.input_type), GetMessageClass(method.output_type)

    def answer(received: Message | Iterator[Message], context: grpc.ServicerContext) -> Message | Iterator[Message]:
        seen: dict[str, list[str]] = {}
        for name, value in context.invocation_metadata():
            if name != "authorization":  # It may be larger than a client accepts.
                seen.setdefault(name, []).append(str(value))
        print("handled", *seen.get("case", []), flush=True)
        context.set_trailing_metadata([("seen-bin", json.dumps(seen).encode())])
        if method.client_streaming:
            list(received)
        return iter([reply()]) if method.server_streaming else reply()

    kind = {
        (False, False): grpc.unary_unary_rpc_method_handler,
        (False, True): grpc.unary_stream_rpc_method_handler,
        (True, False): grpc.stream_unary_rpc_method_handler,
        (True, True): grpc.stream_stream_rpc_method_handler,
    }[method.client_streaming, method.server_streaming]
    return kind(answer, request.FromString, reply.SerializeToString)


def main(address: str) -> None:
    service = orders_pb2.DESCRIPTOR.services_by_name["Orders"]
    handlers = {method.name: handler(method) for method in service.methods}
    server = grpc.server(
        ThreadPoolExecutor(4),
        [grpc.method_handlers_generic_handler(service.full_name, handlers)],
        options=[("grpc.max_metadata_size", 256 * 1024)],
    )
    server.add_insecure_port(address)
    server.start()
    server.wait_for_termination()


if __name__ == "__main__":
    main(sys.argv[1])
