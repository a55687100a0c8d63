"""The one road from a config to its results."""

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fairpd_cli import io
from fairpd_cli.config import Config, config_text, with_values
from fairpd_cli.errors import InputError
from fairpd_cli.io.several import images_in
from fairpd_cli.pipeline.decide.job import Inputs, Job, make_job
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.lasso import LassoInputs, load_lasso
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.sources import Sources
from fairpd_cli.pipeline.load.stamps import Stamps
from fairpd_cli.pipeline.outcome import Follower, Outcome, timed, warn_if_unfinished
from fairpd_cli.pipeline.restore.images import observed_image, restore_image, restored_errors, restored_image
from fairpd_cli.pipeline.restore.lasso import restore_lasso
from fairpd_cli.pipeline.write import extras as by_products
from fairpd_cli.pipeline.write import kernels
from fairpd_cli.pipeline.write.extras import Extras
from fairpd_cli.pipeline.write.masks import mask_image, mask_like
from fairpd_cli.pipeline.write.outputs import PathLike, check_outputs, staged, write_text
from fairpd_cli.pipeline.write.provenance import with_provenance
from fairpd_cli.report.log import json_text, log_text

Files = dict[str, Path]
"""Where each kind of result goes."""
_NO_EXTRAS = Extras()


def load_inputs(config: Config, given: Mapping[str, Any] | None = None, follower: Follower | None = None) -> Inputs:
    """Read, check and simulate what a config with one input names.

    `given` holds arrays or images by dotted key ("input", "mask", ...), which stand in for the config's files.
    """
    if not config.is_image:
        return load_lasso(Sources(config, given))
    loader = loader_of(config, given)
    loader.stage = (follower or Follower()).stage
    return loader.load()


def restore_job(job: Job, *, log: bool = False, follower: Follower | None = None) -> Outcome:
    """Solve a job. With `log`, every iteration goes in the history."""
    if isinstance(job.inputs, LassoInputs):
        return restore_lasso(job.inputs, job.config, log, follower or Follower())
    return restore_image(job, log, follower or Follower())


def run_to_file(
    config: Config,
    output: PathLike,
    *,
    extras: Extras = _NO_EXTRAS,
    follower: Follower | None = None,
    given: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Restore one input to one file, with the extras that are named, and return the summary."""
    check_outputs(config, [output, *extras.files.values()])
    summary = _run(config, {"restored": Path(output), **extras.files}, follower, given)
    return {**summary, "output": os.fspath(output)}


def run_to_folder(
    config: Config,
    folder: PathLike,
    *,
    extras: Extras = _NO_EXTRAS,
    follower: Follower | None = None,
    keep: Iterable[PathLike] = (),
) -> dict[str, Any]:
    """Restore one input with a full record in a folder, and return the summary. No file of `keep` is replaced."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file, and run writes a folder of results. Name a folder.")
    files = _record(config, folder) | {"curves": Path(folder, "curves.png")}
    if extras.log and os.path.realpath(extras.log) == os.path.realpath(files["full log"]):
        extras = replace(extras, log=None)
    files |= extras.files
    check_outputs(config, files.values(), keep)
    return _run(config, files, follower)


def write_folder(folder: PathLike, job: Job, result: Outcome) -> None:
    """Write the record of a run without its curves."""
    _write(_record(result.config, folder), job, result)


def answer_suffix(config: Config) -> str:
    """The extension of the answer where the user names only a folder."""
    if not config.is_image:
        return ".npy"
    several = config.forward.takes_several and not config.simulate
    suffix = io.output_suffix(images_in(config.input or [])[0] if several else str(config.input))
    if config.forward.unknown_type is complex:  # The data, and the answer if asked, need a format for complex numbers.
        return ".npy" if config.simulate else suffix if suffix in (".npy", ".mat", ".cfl") else ".nii.gz"
    return (
        suffix
        if (config.dtype == "auto" and (config.forward.on_grid or several)) or by_products.holds_floats(f"a{suffix}")
        else ".tif"
    )


def _record(config: Config, folder: PathLike) -> Files:
    suffix = answer_suffix(config)
    names = {"restored": f"restored{suffix}", "full log": "log.csv", "summary": "summary.json", "config": "config.yaml"}
    names |= {"observed": f"observed{suffix}"} if config.simulate else {}
    return {kind: Path(folder, name) for kind, name in names.items()}


def _run(
    config: Config, files: Files, follower: Follower | None, given: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    began, stamps, original = time.perf_counter(), Stamps(config), None
    inputs = load_inputs(config, given, follower)
    if isinstance(inputs, LassoInputs):
        io.check_matrix_output(files["restored"])
    else:
        io.check_output(files["restored"], inputs.target)
        for kind in sorted(files.keys() & by_products.FLOATS):
            by_products.check_floats(kind, files[kind], inputs.target)
        if "removed" in files:
            original = _original(loader_of(config, given), inputs)
        if "mask" in files:
            io.check_output(files["mask"], mask_like(inputs.layout))
        inputs = replace(inputs, notes=(*inputs.notes, *loader_of(config).hints(inputs)))
    job = make_job(inputs, config, follower)
    if "uncertainty" in files:
        by_products.check_claimed(map(job.task, range(len(job.choices))))
    if "psf" in files and (used := _kernels(job)):
        used.check(files["psf"])
    # Logging slows a solve, so a page has curves only if there is a log anyway, or nothing else to show.
    logged = bool(files.keys() & {"log", "full log"}) or ("report" in files and not config.is_image)
    result = timed(restore_job(job, log=logged, follower=follower), began)
    if follower:
        follower.writing()
    summary = _write(files, job, result, original)
    stamps.warn_if_changed()
    warn_if_unfinished(summary)
    return summary


def _original(sources: Sources, inputs: ImageInputs) -> io.Image:
    """The input as it is stored, with what lies under its mask."""
    if sources.config.simulate:
        return observed_image(inputs)
    with by_products.unremarked():  # Loading has given its warnings.
        image = sources.image("input")
    return image if sources.config.nodata is None else io.with_nodata(image, sources.config.nodata)


def _kernels(job: Job) -> kernels.Kernels | None:
    if isinstance(job.inputs, LassoInputs):
        return None
    return kernels.kernels_of(map(job.task, range(len(job.choices))), job.inputs.layout, job.inputs.target)


def _write(files: Files, job: Job, result: Outcome, original: io.Image | None = None) -> dict[str, Any]:
    """Write all the files or none, and return the summary."""
    inputs, config = job.inputs, result.config
    summary = {**result.summary, "output": os.fspath(files["restored"])}
    used = _kernels(job) if files.keys() & {"psf", "config", "report"} else None
    if used and "config" in files and kernels.is_estimated(job.choices):
        saved = files["config"].with_name(kernels.SAVED)
        config = with_values(config, {"psf": saved})
        if "psf" not in files or os.path.realpath(files["psf"]) != os.path.realpath(saved):
            files = files | {"estimated psf": saved}
            check_outputs(job.config, [saved])
    with staged(*files.values()) as stand_ins:
        paths = dict(zip(files, stand_ins, strict=True))
        if isinstance(inputs, LassoInputs):
            io.write_matrix(paths["restored"], result.x)
        else:
            io.write_image(paths["restored"], answer := with_provenance(restored_image(inputs, result), result.config))
            if original:
                with by_products.unremarked():
                    io.write_image(paths["removed"], by_products.removed(original, answer, paths["restored"]))
            if "uncertainty" in paths and (errors := restored_errors(inputs, result)) is not None:
                with by_products.unremarked():
                    io.write_image(paths["uncertainty"], by_products.uncertainty(errors, inputs.target))
            if "mask" in paths:
                io.write_image(paths["mask"], mask_image(inputs))
            if "observed" in paths:
                io.write_image(paths["observed"], observed_image(inputs))
        for kind in paths.keys() & {"psf", "estimated psf"}:
            assert used
            used.write(paths[kind])
        for kind in paths.keys() & {"log", "full log"}:
            write_text(paths[kind], log_text(result.history))
        if "config" in paths:
            write_text(paths["summary"], json_text(summary, indent=2) + "\n")
            write_text(paths["config"], config_text(config))
        if "curves" in paths:
            from fairpd_cli.report.plots import write_curves

            write_curves(result.history, paths["curves"])
        if "report" in paths:
            from fairpd_cli.pipeline.write.page import subject_of, write_run_page

            write_run_page(
                paths["report"], subject_of(inputs, job.config), result.x[0], replace(result, config=config), used
            )
    return summary
