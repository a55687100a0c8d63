"""The options that commands share. Those that stand for config keys are made from the schema."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, get_args

import click

from fairpd_cli.cli.layout import complete_path, option
from fairpd_cli.config import KEYS, Config, build_config
from fairpd_cli.config.schema import SECTIONS

Decorator = Callable[[Any], Any]

_METAVARS = {
    "factor": "N[,N,N]",
    "bounds": "LO,HI",
    "band_noise": "LO,HI",
    "psf": "PSF",
    "init": "START",
    "angles": "FILE|START,END",
}
_OBVIOUS = re.compile(r"a file|a name|a (whole )?number (from \d up|above 0)(, or auto)?")
"""What the flag's placeholder and its default say already."""
_SECTION_GROUPS = {"": "files", "simulate": "damage", "model": "model", "solver": "solver"}


def stacked(*decorators: Decorator) -> Decorator:
    """Several decorators as one, in the order of the help."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def key_options(names: Iterable[str], required: Iterable[str] = (), own: Mapping[str, Any] | None = None) -> Decorator:
    """A flag for each of these dotted keys. Values stay text, for the schema to check.

    `own` holds, by key, the settings of a flag that this command puts in its own way.
    """

    def key_option(name: str) -> Decorator:
        key, (section, _, leaf) = KEYS[name], name.rpartition(".")
        group = key.group or _SECTION_GROUPS[section]
        if key.default is False:
            switch: Decorator = option(_flag(name), is_flag=True, default=None, help=key.help, group=group)
            return switch
        if own and name in own:
            special: Decorator = option(_flag(name), group=group, shell_complete=complete_path, **own[name])
            return special
        numeric = any(word in key.expects for word in ("number", "share"))
        default = "" if key.default is None else f"  [default: {key.default}]"
        takes = "" if _OBVIOUS.fullmatch(key.expects) else f" Takes {key.expects}."
        made: Decorator = option(
            _flag(name),
            metavar=_METAVARS.get(leaf, "FILE" if key.is_path else "N" if numeric else "WORD"),
            required=name in required,
            help=key.help + takes + default,
            group=group,
            shell_complete=complete_path if key.is_path else partial(_complete_word, section, leaf),
        )
        return made

    return stacked(*map(key_option, names))


def config_from_flags(
    fixed: Mapping[str, Any], names: Iterable[str], flags: Mapping[str, Any], *, solving: bool = True
) -> Config:
    """The config of `fixed` and of the flags that were given for these dotted keys."""
    given = {name: value for name in names if (value := flags[name.rpartition(".")[2]]) not in (None, ())}
    return build_config({**fixed, **given}, {name: _flag(name) for name in given}, solving=solving)


def path_argument(name: str, metavar: str, **named: Any) -> Decorator:
    """An argument that names a file or a folder."""
    return click.argument(name, metavar=metavar, shell_complete=complete_path, **named)


def path_option(*flags: str, metavar: str = "FILE", group: str = "results", **named: Any) -> Decorator:
    """A place to write to. It may not be empty, as it is when a script's variable is unset."""

    def check(ctx: click.Context, parameter: click.Parameter, value: str | None) -> str | None:
        if value == "":
            raise click.BadParameter("it is empty.")
        return value

    made: Decorator = option(
        *flags, metavar=metavar, group=group, callback=check, shell_complete=complete_path, **named
    )
    return made


def output_option(help: str, *, required: bool = True, metavar: str = "OUT") -> Decorator:
    """`-o`."""
    return path_option("-o", "--output", required=required, metavar=metavar, help=help, group="files")


def threshold_options(images: bool = True) -> Decorator:
    """`--min-ssim` and `--min-snr`."""
    scores = partial(option, type=float, group="scores")
    return stacked(
        scores("--min-ssim", metavar="N", hidden=not images, help="Exit with status 1 if the SSIM is lower."),
        scores("--min-snr", metavar="DB", help="Exit with status 1 if the SNR is lower."),
    )


def run_options(images: bool = True) -> Decorator:
    """What every restoring command takes."""
    return stacked(
        json_option,
        path_option("--log", metavar="FILE.csv", help="Write one row per iteration."),
        quiet_option,
        threads_option,
        option("--strict", is_flag=True, group="solver", help="Exit with status 3 if the run does not converge."),
        threshold_options(images),
    )


def by_product_options(removed: bool, psf: bool, uncertainty: bool) -> Decorator:
    """`--removed`, `--uncertainty` and `--psf-out`. One that does not apply is hidden, and refused with the reason."""
    many = "For many inputs, a folder."
    return stacked(
        path_option("--removed", hidden=not removed, help=f"Write the input minus the result, as floats. {many}"),
        path_option(
            "--uncertainty", hidden=not uncertainty, help=f"Write the expected error of each value, as floats. {many}"
        ),
        path_option("--psf-out", hidden=not psf, help=f"Write the PSF that was used. {many}"),
    )


def _flag(name: str) -> str:
    return "--" + name.rpartition(".")[2].replace("_", "-")


def _complete_word(section: str, leaf: str, ctx: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    def words(annotation: Any) -> Iterator[str]:
        for part in get_args(annotation):
            yield from [part] if isinstance(part, str) else words(part)

    field = SECTIONS.get(section, Config).model_fields[leaf]
    return [word for word in words(field.annotation) if word.startswith(start.lower())]


json_option = option(
    "--json", "as_json", is_flag=True, group="results", help="Print the summary as one line of JSON on stdout."
)
quiet_option = option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
threads_option = option(
    "--threads", type=click.IntRange(1, 1024), metavar="N", help="Use at most N threads.  [default: every core]"
)
report_option = path_option(
    "--report", metavar="FILE.html", help="Write a page with before and after. For many inputs, a contact sheet."
)
