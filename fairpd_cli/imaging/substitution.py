"""A change of variables around a whole restoration: the task that is solved need not be the one that was stated."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.imaging.task import Task


class Substitution:
    """This one changes nothing. Every method takes the stated task, and all choices are made on the solved one."""

    def solved(self, stated: Task) -> Task:
        """The task to solve instead."""
        return stated

    def unknown(self, stated: Task, image: Array) -> Array:
        """The solved task's image that stands for an answer, such as one to start from."""
        return image

    def answer(self, stated: Task, x: Array) -> Array:
        """The answer that the solved task's image stands for."""
        return x
