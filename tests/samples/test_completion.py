"""Tab in zsh and fish, set up as `truespan completion --help` says. `make test` covers bash."""

import pytest

from tests.support.keyboard import Keyboard

pytestmark = pytest.mark.parametrize(
    ("typed", "offered"),
    [("time sw", "switchover"), ("up --z", "--zones"), ("sql a --format j", "json")],
)


def test_zsh(terminal, typed, offered):
    with Keyboard(["zsh", "-f"], terminal.environment | {"PS1": "> "}) as keyboard:
        keyboard.type(
            'autoload compinit; compinit -D -u; eval "$(truespan completion zsh)"\n', "> "
        )
        keyboard.type(f"truespan {typed}\t", offered)
        keyboard.type("\x15", "")


def test_fish(terminal, typed, offered):
    script = f'truespan completion fish | source; complete -C "truespan {typed}"'
    offers = terminal.run(f"XDG_DATA_HOME=$PWD fish --no-config -c '{script}'").splitlines()
    assert [offer.partition("\t")[0] for offer in offers] == [offered]
