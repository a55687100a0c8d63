"""A model's own default for the residual rule."""

from dataclasses import replace

from fairpd_cli.solvers.settings import Settings


def with_tolerance(settings: Settings, tol: float) -> Settings:
    """The settings with this tolerance, unless they name their own or another stop rule."""
    return replace(settings, tol=tol) if settings.tol is None and settings.stop in (None, "residual") else settings
