import pytest

from truespan.server.settings_file import SettingsFile
from truespan.spec.settings import Seed, Settings, encode_settings, write_settings

SEEDS = [Seed("127.0.0.1:1", "127.0.0.1:2"), Seed("127.0.0.1:3", "127.0.0.1:4")]
FIRST = Settings(universe="demo", seeds=SEEDS[:1])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"{", "is not valid"),
        (b'{"version": 99}', "upgrade Truespan"),
        (encode_settings(Settings(universe="other", seeds=SEEDS)), "another universe"),
    ],
)
def test_a_bad_change_is_reported_once_and_ignored_until_mended(tmp_path, caplog, bad, cause):
    path = tmp_path / "settings.json"
    write_settings(path, FIRST)
    settings = SettingsFile(path)

    path.write_bytes(bad)
    settings.refresh()
    settings.refresh()
    assert settings.current == FIRST
    assert caplog.text.count(cause) == 1

    write_settings(path, Settings(universe="demo", seeds=SEEDS))
    settings.refresh()
    assert settings.current.seeds == SEEDS
