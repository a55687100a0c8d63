"""From a config to arrays, through a model, to a summary and files. Nothing here knows of Click."""

from fairpd_cli.pipeline.extras import Extras
from fairpd_cli.pipeline.inputs import ImageInputs
from fairpd_cli.pipeline.job import Inputs, Job, decide
from fairpd_cli.pipeline.lasso import LassoInputs
from fairpd_cli.pipeline.outcome import Follower, Outcome
from fairpd_cli.pipeline.runs import load, restore, run_to_file, run_to_folder, write_folder

__all__ = [
    "Extras",
    "Follower",
    "ImageInputs",
    "Inputs",
    "Job",
    "LassoInputs",
    "Outcome",
    "decide",
    "load",
    "restore",
    "run_to_file",
    "run_to_folder",
    "write_folder",
]
