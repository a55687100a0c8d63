"""The one road from a config to its results."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fairpd_cli import io
from fairpd_cli.config import Config, config_text
from fairpd_cli.errors import InputError
from fairpd_cli.pipeline.images import observed_image, restore_image, restored_image
from fairpd_cli.pipeline.inputs import ImageInputs, load_image
from fairpd_cli.pipeline.job import Inputs, Job, decide
from fairpd_cli.pipeline.lasso import LassoInputs, load_lasso, restore_lasso
from fairpd_cli.pipeline.outcome import Follower, Outcome, warn_if_unfinished
from fairpd_cli.pipeline.outputs import PathLike, check_outputs, staged, write_text
from fairpd_cli.pipeline.sources import Sources
from fairpd_cli.report.log import json_text, log_text


def load(config: Config, given: Mapping[str, Any] | None = None) -> Inputs:
    """Read, check and simulate what a config with one input names.

    `given` holds arrays or images by dotted key ("input", "mask", ...), which stand in for the config's files.
    """
    sources = Sources(config, given)
    return load_image(sources) if config.is_image else load_lasso(sources)


def restore(job: Job, *, log: bool = False, follower: Follower | None = None) -> Outcome:
    """Solve a job. With `log`, every iteration goes in the history."""
    if isinstance(job.inputs, LassoInputs):
        return restore_lasso(job.inputs, job.config, log, follower or Follower())
    return restore_image(job, log, follower or Follower())


def run_to_file(
    config: Config,
    output: PathLike,
    *,
    log: PathLike | None = None,
    follower: Follower | None = None,
    given: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Restore one input to one file, with its log if that is named, and return the summary."""
    logs = [] if log is None else [log]
    check_outputs(config, [output, *logs])
    inputs = load(config, given)
    check_answer(output, inputs)
    result = restore(decide(inputs, config, follower), log=bool(logs), follower=follower)
    if logs:
        with staged(output, *logs) as (answer, table):
            write_answer(answer, inputs, result)
            write_text(table, log_text(result.history))
    else:
        write_answer(output, inputs, result)
    warn_if_unfinished(result.summary)
    return {**result.summary, "output": os.fspath(output)}


def run_to_folder(
    config: Config,
    folder: PathLike,
    *,
    log: PathLike | None = None,
    report: bool = False,
    follower: Follower | None = None,
    keep: Iterable[PathLike] = (),
) -> dict[str, Any]:
    """Restore one input with a full record in a folder, and return the summary. No file of `keep` is replaced."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file, and run writes a folder of results. Name a folder.")
    files = _files(config, folder, log, report)
    check_outputs(config, files.values(), keep)
    inputs = load(config)
    check_answer(files["restored"], inputs)
    result = restore(decide(inputs, config, follower), log=True, follower=follower)
    summary = write_folder(folder, inputs, result, log=log, report=report)
    warn_if_unfinished(summary)
    return summary


def write_folder(
    folder: PathLike,
    inputs: Inputs,
    result: Outcome,
    *,
    log: PathLike | None = None,
    report: bool = False,
    curves: bool = True,
) -> dict[str, Any]:
    """Write all the files of a run, or none, and return the summary. `log` names one more copy of log.csv."""
    files = _files(result.config, folder, log, report)
    summary = {**result.summary, "output": os.fspath(files["restored"])}
    with staged(*files.values()) as stand_ins:
        paths = dict(zip(files, stand_ins, strict=True))
        write_answer(paths["restored"], inputs, result)
        if "observed" in paths and isinstance(inputs, ImageInputs):
            io.write_image(paths["observed"], observed_image(inputs))
        for name in paths.keys() & {"log", "log copy"}:
            write_text(paths[name], log_text(result.history))
        write_text(paths["summary"], json_text(summary, indent=2) + "\n")
        write_text(paths["config"], config_text(result.config))
        if curves:
            from fairpd_cli.report.plots import write_curves

            write_curves(result.history, paths["curves"])
        if report:
            from fairpd_cli.pipeline.page import write_run_page

            write_run_page(paths["report"], inputs, result)
    return summary


def answer_suffix(config: Config) -> str:
    """The extension of the answer where the user names only a folder."""
    if not config.is_image:
        return ".npy"
    suffix = io.output_suffix(str(config.input))
    holds_floats = suffix.endswith((".tif", ".tiff", ".npy", ".mat", ".nii", ".nii.gz", ".hdr", ".zarr"))
    return suffix if config.dtype == "auto" or holds_floats else ".tif"


def check_answer(path: PathLike, inputs: Inputs) -> None:
    """Raise InputError if the answer cannot be written there."""
    if isinstance(inputs, LassoInputs):
        io.check_matrix_output(path)
    else:
        io.check_output(path, inputs.target)


def write_answer(path: PathLike, inputs: Inputs, result: Outcome) -> None:
    """Write the restored image or vector."""
    if isinstance(inputs, LassoInputs):
        io.write_matrix(path, result.x)
    else:
        io.write_image(path, restored_image(inputs, result))


def _files(config: Config, folder: PathLike, log: PathLike | None, report: bool) -> dict[str, Path]:
    suffix = answer_suffix(config)
    names = [f"restored{suffix}", "log.csv", "summary.json", "curves.png", "config.yaml"]
    names += [f"observed{suffix}"] * bool(config.simulate) + ["report.html"] * report
    files = {name.partition(".")[0]: Path(folder, name) for name in names}
    if log is not None and os.path.realpath(log) != os.path.realpath(files["log"]):
        files["log copy"] = Path(log)
    return files
