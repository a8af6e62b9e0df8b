import math

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from truespan.storage import keys

UNTIMED = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow])
AWKWARD_BYTES = st.lists(st.sampled_from([0, 1, 2, 254, 255]), max_size=4).map(bytes)
PARTS = [
    (keys.encode_int, keys.decode_int, st.integers(-(2**130), 2**130) | st.integers(-300, 300)),
    (keys.encode_float, keys.decode_float, st.floats()),
    (keys.encode_bytes, keys.decode_bytes, st.binary(max_size=6) | AWKWARD_BYTES),
]


def rank(value):
    """NULL, then NaN, then the rest."""
    return (0,) if value is None else (1,) if value != value else (2, value)


def compare(left, right):
    return (left > right) - (left < right)


@UNTIMED
@given(st.data(), st.lists(st.tuples(st.sampled_from(PARTS), st.booleans()), max_size=3))
def test_keys_sort_as_their_values_and_decode_to_them(data, shape):
    encoded, expected_order = [b"", b""], 0
    for (encode, decode, values), descending in shape:
        first = data.draw(st.none() | values)
        second = data.draw(st.just(first) | st.none() | values)
        order = compare(rank(first), rank(second))
        expected_order = expected_order or (-order if descending else order)
        for side, value in enumerate((first, second)):
            offset = len(encoded[side])
            encoded[side] += keys.part_encoder(encode, descending)(value)
            followed = encoded[side] + data.draw(AWKWARD_BYTES)
            decoded, end = keys.part_decoder(decode, descending)(followed, offset)
            assert (rank(decoded), end) == (rank(value), len(encoded[side]))
    assert compare(*encoded) == expected_order


@UNTIMED
@given(AWKWARD_BYTES, AWKWARD_BYTES)
def test_an_unterminated_part_is_a_prefix_just_when_its_value_is(prefix, value):
    unterminated = keys.encode_bytes(prefix).removesuffix(keys.TERMINATOR)
    assert keys.encode_bytes(value).startswith(unterminated) == value.startswith(prefix)


def test_the_stored_bytes_do_not_change():
    assert [keys.encode_int(each).hex() for each in (-257, -1, 0, 255, 256)] == [
        *("7dfeff", "7f", "80", "81ff", "820100")
    ]
    assert keys.encode_bytes(b"a\x00").hex() == "026100ff0001"
    assert keys.encode_float(1.0).hex() == "02bff0000000000000"


def test_zeros_are_one_key_and_so_are_nans():
    assert keys.encode_float(-0.0) == keys.encode_float(0.0)
    assert keys.encode_float(-math.nan) == keys.encode_float(math.nan)
