"""`python -m benchmarks.speed.floor PORT` serves an empty grpcio handler."""

import sys

import grpc
import uvloop


async def nothing(_request: bytes, _context: object) -> bytes:
    return b""


async def serve(port: str) -> None:
    methods = {"Nothing": grpc.unary_unary_rpc_method_handler(nothing)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("floor", methods)])
    server.add_insecure_port(f"127.0.0.1:{port}")
    await server.start()
    print(flush=True)
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(serve(sys.argv[1]))
