import subprocess
import sys
from pathlib import Path

import pytest

from truespan.errors import InvalidArgument, NewerFormat
from truespan.spec.settings import Seed, Settings, decode_settings, read_settings, write_settings


def test_written_settings_read_back(tmp_path: Path) -> None:
    settings = Settings(universe="demo", seeds=[Seed("a.example.:15001", "a.example.:15002")])
    write_settings(tmp_path / "settings.json", settings)
    assert read_settings(tmp_path / "settings.json") == settings


def test_a_newer_version_is_refused_before_its_fields_are_read() -> None:
    with pytest.raises(NewerFormat, match="version 2"):
        decode_settings(b'{"version": 2, "seeds": "elsewhere"}')


def test_a_field_from_a_newer_operator_is_ignored() -> None:
    data = b'{"version":1,"universe":"u","seeds":[{"peer":"a:1","time":"a:2"}],"later":true}'
    assert decode_settings(data).time.drift_ppm == 200


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "truncated"),
        (b'{"universe": "u"}', "version"),
        (b'{"version":1,"universe":"u","seeds":[]}', "seeds"),
        (b'{"version":1,"universe":"u","seeds":[{"peer":"a","time":"a:2"}]}', r"seeds\[0\].peer"),
    ],
)
def test_a_damaged_file_is_refused_with_the_field(data: bytes, complaint: str) -> None:
    with pytest.raises(InvalidArgument, match=complaint):
        decode_settings(data)


def test_a_missing_file_is_named(tmp_path: Path) -> None:
    with pytest.raises(InvalidArgument, match=r"absent\.json: No such file"):
        read_settings(tmp_path / "absent.json")


def test_servers_can_read_settings_without_loading_pydantic() -> None:
    program = "import sys, truespan.spec.settings; print('pydantic' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
