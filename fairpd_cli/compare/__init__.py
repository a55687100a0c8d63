"""Run several methods on one config, over swept keys, and report on them together."""

from fairpd_cli.compare.plan import Plan, make_plan
from fairpd_cli.compare.runs import Comparison
from fairpd_cli.compare.writing import compare

__all__ = ["Comparison", "Plan", "compare", "make_plan"]
