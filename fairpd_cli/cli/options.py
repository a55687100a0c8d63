"""The options that commands share. Those that stand for config keys are made from the schema."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from fairpd_cli.config import KEYS, Config, build_config

Decorator = Callable[[Any], Any]

_METAVARS = {"factor": "N[,N,N]", "bounds": "LO,HI", "band_noise": "LO,HI", "psf": "PSF", "init": "START"}


def stacked(*decorators: Decorator) -> Decorator:
    """Several decorators as one, in the order of the help."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def key_options(names: Iterable[str], required: Iterable[str] = ()) -> Decorator:
    """A flag for each of these dotted keys. Values stay text, for the schema to check."""

    def option(name: str) -> Decorator:
        key, leaf = KEYS[name], name.rpartition(".")[2]
        numeric = any(word in key.expects for word in ("number", "share"))
        metavar = _METAVARS.get(leaf, "FILE" if key.is_path else "N" if numeric else "WORD")
        default = "" if key.default is None else f"  [default: {key.default}]"
        takes = "" if key.expects in ("a file", "a name") else f" Takes {key.expects}."
        return click.option(_flag(name), metavar=metavar, required=name in required, help=key.help + takes + default)

    return stacked(*map(option, names))


def config_from_flags(
    fixed: Mapping[str, Any], names: Iterable[str], flags: Mapping[str, Any], *, solving: bool = True
) -> Config:
    """The config of `fixed` and of the flags that were given for these dotted keys."""
    given = {name: value for name in names if (value := flags[name.rpartition(".")[2]]) is not None}
    return build_config({**fixed, **given}, {name: _flag(name) for name in given}, solving=solving)


def output_option(help: str, *, required: bool = True, metavar: str = "OUT") -> Decorator:
    """`-o`, which may not be empty, as it is when a script's variable is unset."""

    def check(ctx: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
        if value == "":
            raise click.BadParameter("it is empty.")
        return value

    return click.option("-o", "--output", required=required, metavar=metavar, help=help, callback=check)


def _flag(name: str) -> str:
    return "--" + name.rpartition(".")[2].replace("_", "-")


json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as one line of JSON on stdout.")
quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
threads_option = click.option(
    "--threads", type=click.IntRange(1, 1024), metavar="N", help="Use at most N threads.  [default: every core]"
)
threshold_options = stacked(
    click.option("--min-ssim", type=float, metavar="N", help="Exit with status 1 if the SSIM is lower."),
    click.option("--min-snr", type=float, metavar="DB", help="Exit with status 1 if the SNR is lower."),
)
run_options = stacked(
    json_option,
    click.option("--log", metavar="FILE.csv", help="Write one row per iteration."),
    quiet_option,
    threads_option,
    click.option("--strict", is_flag=True, help="Exit with status 3 if the run does not converge."),
    threshold_options,
)
