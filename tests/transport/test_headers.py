import hpack
import pytest
from hpack.huffman_table import decode_huffman
from hypothesis import given
from hypothesis import strategies as st

from truespan.transport import headers
from truespan.transport.frames import Violation

WANTED = [headers.PATH, headers.METHOD, headers.CONTENT_TYPE, headers.TIMEOUT, headers.ENCODING]
wanted = st.tuples(st.sampled_from(WANTED), st.binary(max_size=40), st.booleans())
others = st.tuples(
    st.sampled_from([b"te", b"user-agent", b"x-id", b"x" * 200]),
    st.binary(max_size=2) | st.integers(0, 5_000).map(lambda size: b"v" * size),
    st.booleans(),
)
blocks = st.tuples(st.lists(wanted | others, max_size=30), st.booleans(), st.integers(0, 8_000))


@given(st.lists(blocks, max_size=12))
def test_it_agrees_with_the_hpack_library_through_evictions_and_resizes(sent):
    encoder, decoder = hpack.Encoder(), headers.Decoder()
    for fields, uses_huffman, table_bytes in sent * 2:
        encoder.header_table_size = min(table_bytes, 4_096)
        found = decoder.decode(encoder.encode(fields, uses_huffman))
        found.pop(b"", None)
        if isinstance(found.get(headers.TIMEOUT), headers.Coded):
            found[headers.TIMEOUT] = decode_huffman(found[headers.TIMEOUT])
        assert found == {name: value for name, value, _ in fields if name in WANTED}


def test_the_oldest_entry_of_a_full_table_is_still_known():
    encoder, decoder = hpack.Encoder(), headers.Decoder()
    decoder.decode(encoder.encode([(b":path", b"/x"), *[(b"a", b"%d" % n) for n in range(113)]]))
    assert len(again := encoder.encode([(b":path", b"/x")])) == 2
    assert decoder.decode(again) == {b":path": b"/x"}


@pytest.mark.parametrize(
    "block",
    [b"\x80", b"\xbe", b"\xff" * 9, b"\x44\x05ab", b"\x44\x81\xff", b"\x3f\xe2\x1f", b"\x82\x20"],
)
def test_a_bad_block_ends_the_connection(block):
    with pytest.raises(Violation):
        headers.Decoder().decode(block)


def test_trailers_are_what_the_library_reads():
    block = headers.OPENING + headers.ending("ABORTED", "5% é\n" + "x" * 200)
    assert hpack.Decoder().decode(block) == [
        (":status", "200"),
        ("content-type", "application/grpc"),
        ("grpc-status", "10"),
        ("grpc-message", "5%25 %C3%A9%0A" + "x" * 200),
    ]
