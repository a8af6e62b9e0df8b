import asyncio

import pytest
import uvloop

from truespan.runtime.tcp import TcpNetwork


async def echo_server():
    server = TcpNetwork()
    server.receive_with(server.send)
    return server, await server.listen("127.0.0.1", 0)


def test_frames_of_any_size_arrive_whole_and_can_be_answered():
    async def scenario():
        (server, port), client, answers = await echo_server(), TcpNetwork(), asyncio.Queue()
        client.receive_with(lambda _address, payload: answers.put_nowait(payload))
        frames = [b"", b"small", bytes(range(256)) * 20_000, b"last"]
        for frame in frames:
            client.send(f"127.0.0.1:{port}", frame)
        assert [await answers.get() for _ in frames] == frames
        client.close()
        server.close()

    uvloop.run(scenario())


@pytest.mark.parametrize(
    ("sent", "complaint"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "does not speak"),
        (b"TRUESPAN\0\0\0\2\0\0\0\1x", "format version 2"),
        (b"TRUESPAN\0\0\0\1\xff\xff\xff\xff", "frame of 4294967295 bytes"),
    ],
)
def test_a_stranger_or_a_newer_release_is_refused_with_the_reason(sent, complaint, caplog):
    async def scenario():
        server, port = await echo_server()
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        assert await reader.readexactly(12) == b"TRUESPAN\0\0\0\1"
        writer.write(sent)
        assert await reader.read() == b""
        writer.close()
        server.close()

    uvloop.run(scenario())
    assert complaint in caplog.text
