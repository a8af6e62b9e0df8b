import io

import pytest

from truespan.errors import InvalidArgument
from truespan.spec.text import lines_of


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32"])
def test_an_encoding_that_needs_a_mark_says_so(encoding):
    data = "Id\n1\n".encode(f"{encoding}-le")
    with pytest.raises(InvalidArgument, match="must end in -le or -be"):
        list(lines_of(io.BytesIO(data), "a.csv", encoding))
    assert list(lines_of(io.BytesIO(data), "a.csv", f"{encoding}-le")) == ["Id\n", "1\n"]
