"""From a config to arrays, through a model, to a summary and files. Nothing here knows of Click."""

from fairpd_cli.pipeline.decide.job import Inputs, Job, make_job
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.lasso import LassoInputs
from fairpd_cli.pipeline.outcome import Follower, Outcome
from fairpd_cli.pipeline.runs import load_inputs, restore_job, run_to_file, run_to_folder, write_folder
from fairpd_cli.pipeline.write.extras import Extras

__all__ = [
    "Extras",
    "Follower",
    "ImageInputs",
    "Inputs",
    "Job",
    "LassoInputs",
    "Outcome",
    "load_inputs",
    "make_job",
    "restore_job",
    "run_to_file",
    "run_to_folder",
    "write_folder",
]
