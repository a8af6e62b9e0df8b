"""The server's side of gRPC, on HTTP/2, for methods that take one request message.

grpcio's server takes 200 µs for an empty call, and queues calls where Python can neither see nor
refuse them. Here a call is in hand as soon as its bytes are, so it can be refused for a few
microseconds, and all the answers of one turn of the loop leave in one write.

    server      listens, bounds what calls hold, and stops gracefully
    connection  reads frames
    outflow     writes them, as fast as the client allows
    call        one request and its answer
    headers     HPACK

It leaves out client streams, push, priorities and compressed answers.
"""
