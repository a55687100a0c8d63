"""The `fairpd` command: parse, call, print."""

import gc
from importlib import import_module
from typing import Any

import click

from fairpd_cli._version import __version__
from fairpd_cli.cli.console import reporting
from fairpd_cli.cli.endings import interrupted, whole_program
from fairpd_cli.cli.process import prepare
from fairpd_cli.imaging.catalogue import FORWARDS

# Besides one for each forward model. A command's module is imported only when the command is used.
_COMMANDS = {
    "lasso": "restore",
    "run": "run",
    "compare": "compare",
    "inspect": "inspection",
    "degrade": "trials",
    "score": "trials",
    "methods": "reference",
    "init": "reference",
    "schema": "reference",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*FORWARDS, *_COMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = cmd_name.lower()
        if name in FORWARDS:
            from fairpd_cli.cli.restore import image_command

            return image_command(name)
        if name in _COMMANDS:
            command: click.Command = getattr(import_module(f"{__name__}.{_COMMANDS[name]}"), name)
            return command
        if ctx.resilient_parsing or name.startswith("-"):
            return None
        import difflib

        near = difflib.get_close_matches(name, self.list_commands(ctx), 1)
        raise click.UsageError(f"No such command {cmd_name!r}." + (f" Did you mean {near[0]}?" if near else ""), ctx)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the whole program. Imports make objects that live to the end, so the collector can rest."""
        prepare()
        try:
            with whole_program():
                return self.main(*args, **kwargs)
        finally:
            gc.freeze()

    def main(self, *args: Any, **kwargs: Any) -> Any:
        with reporting():
            return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as error:  # Click would turn it into status 1.
            ctx.exit(interrupted(error))


@click.group(
    "fairpd", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="fairpd", message="%(prog)s %(version)s")
def main() -> None:
    """Restore images, volumes and hyperspectral cubes, with no tuning.

    \b
    Example:
      fairpd degrade sample:camera -o noisy.png --noise 0.08
      fairpd denoise noisy.png -o clean.png --reference sample:camera

    `fairpd COMMAND --help` explains a command. For completion in bash, and likewise in zsh:

    \b
      eval "$(_FAIRPD_COMPLETE=bash_source fairpd)"
    """
