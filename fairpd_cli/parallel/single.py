"""One image that is tiled, or that a cluster restores."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fairpd_cli import io, pipeline
from fairpd_cli.config import Config, config_text, with_values
from fairpd_cli.config.files import named_files
from fairpd_cli.io import atomic
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.replies import Relay
from fairpd_cli.parallel.tiles.run import run_tiled
from fairpd_cli.parallel.workers import Workers
from fairpd_cli.pipeline.runs import answer_suffix
from fairpd_cli.pipeline.write import kernels
from fairpd_cli.pipeline.write.outputs import protect, write_text
from fairpd_cli.report.log import json_text


def run_single(
    config: Config,
    output: Path,
    recorded: Sequence[Path] | None,
    workers: Workers,
    options: Options,
    observer: Observer,
) -> Summary:
    """Restore to the file `output`. With `recorded`, which lists files to spare, it is the folder of `fairpd run`."""
    answer = output if recorded is None else output / f"restored{options.suffix or answer_suffix(config)}"
    extras = options.extras
    for path in (answer, *extras.files.values()):
        atomic.check_writable(path)
    read = [file for name in named_files(config) for file in io.companions(name)]
    workers.check_paths(read, answer.parent, *(path.parent for path in extras.files.values()))
    spec = JobSpec(config, answer, extras=extras)
    if workers.call(partial(JobSpec.needs, tile=options.tile, fits=workers.room(alone=True)), spec)[1]:
        task = partial(pipeline.run_to_file, output=output)
        if recorded is not None:
            task = partial(pipeline.run_to_folder, folder=output, keep=recorded)
        summary: Summary = workers.call(partial(task, extras=extras, follower=Relay()), config)
        return summary
    if recorded is None:
        return run_tiled(spec, workers, options, observer).summary
    protect(config, [answer, output / "summary.json", output / "config.yaml", *extras.files.values()], recorded)
    summary, repeating, estimated = run_tiled(spec, workers, options, observer)
    if estimated:
        protect(config, [output / kernels.SAVED], recorded)
        estimated.write(output / kernels.SAVED)
        repeating = with_values(repeating, {"psf": output / kernels.SAVED})
    write_text(output / "config.yaml", config_text(repeating))
    write_text(output / "summary.json", json_text(summary, indent=2) + "\n")
    for stale in ("log.csv", "curves.png"):  # An earlier, untiled run's would pass for this one's.
        (output / stale).unlink(missing_ok=True)
    return summary
