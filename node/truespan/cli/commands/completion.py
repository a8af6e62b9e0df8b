"""`truespan completion`. The script that it prints calls `truespan` back at each Tab."""

import os
from typing import Annotated, Literal

import typer

commands = typer.Typer(rich_markup_mode=None)

_CALLED_BACK = "_TRUESPAN_COMPLETE"


@commands.command()
def completion(
    shell: Annotated[Literal["bash", "zsh", "fish"], typer.Argument(help="Your shell.")],
) -> None:
    """Print a script that makes Tab complete commands and flags.

    \b
    eval "$(truespan completion bash)"    # in ~/.bashrc
    eval "$(truespan completion zsh)"     # in ~/.zshrc, after compinit
    truespan completion fish > ~/.config/fish/completions/truespan.fish
    """
    from typer._completion_shared import get_completion_script

    print(get_completion_script(prog_name="truespan", complete_var=_CALLED_BACK, shell=shell))


def prepare_to_complete() -> None:
    """Typer does this itself only along with flags of its own, which edit the user's files."""
    if _CALLED_BACK in os.environ:
        from typer._completion_classes import completion_init

        completion_init()
