import pytest

from truespan.errors import InvalidArgument
from truespan.spec.text import decode


@pytest.mark.parametrize("encoding", ["utf-32", "punycode", "base64", "klingon"])
def test_a_wrong_encoding_is_a_users_mistake(encoding):
    with pytest.raises(InvalidArgument, match=encoding):
        decode(b"SELECT 1;", "a.sql", encoding)
