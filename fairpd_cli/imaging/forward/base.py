"""What every forward model offers. docs/architecture.md shows how to add one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from fairpd_cli.imaging.task import Copies, Halo, Shape, Task

if TYPE_CHECKING:
    from fairpd_cli._types import Array
    from fairpd_cli.core.operators.base import Operator
    from fairpd_cli.core.solvers.problem import Problem
    from fairpd_cli.core.solvers.settings import Callbacks, Settings

# Conjugate gradients on least squares find the large shapes within this many steps, before they fit the noise.
_FIRST_STEPS = 10


class Parameter(NamedTuple):
    """A config key that a forward model declares. `expects` completes "It takes …", and `accepts` checks the range."""

    kind: Any
    help: str
    expects: str
    accepts: Callable[[Any], bool]


def parameter(default: Any, kind: Any, help: str, expects: str, accepts: Callable[[Any], bool] = lambda _: True) -> Any:
    """A field that is also a config key, a flag and a Python keyword. `kind` is its type, such as `int`."""
    return field(default=default, metadata={Parameter: Parameter(kind, help, expects, accepts)})


@dataclass(frozen=True, eq=False)
class Forward:
    """The linear map Φ from an unknown to its data. The fields are its parameters.

    A subclass sets `name` and writes `operator`. The help imports it, so its module loads NumPy only within methods.
    """

    name: ClassVar[str]
    """That of its command, its Python function and a config's `problem`."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The config keys that it cannot do without."""
    finds: ClassVar[tuple[str, ...]] = ()
    """Those that it estimates from the data unless they are given, and that a simulation therefore needs."""
    example: ClassVar[Mapping[str, Any]] = {"input": "sample:microaneurysms", "simulate.noise": 0.01}
    """The values that `fairpd init` sets, by dotted key."""
    copies: ClassVar[Copies] = (21, 26)
    copies_for_method: ClassVar[Copies] = (7, 7)
    """More, for the dual variables of a named method."""

    unknown_type: ClassVar[type] = float
    """A `complex` unknown is held as twice the channels: all the real parts, and then all the imaginary ones."""
    on_grid: ClassVar[bool] = False
    """Whether each datum is a local mean of the image. Data then share its units and metadata, and can be tiled."""
    is_diagonal: ClassVar[bool] = False
    """Whether each datum is one pixel, so that the data term has a proximal map in closed form."""
    takes_several: ClassVar[bool] = False
    """Whether all its inputs make one result."""
    is_identity: ClassVar[bool] = False
    is_mosaic: ClassVar[bool] = False
    """Whether each pixel shows one of its three colours."""
    measures_noise: ClassVar[bool] = True
    """Whether a noise level that nobody states is measured from the data."""
    dual_share: ClassVar[float] = 1 / 4
    """The paper's share q of Condat-Vũ's step bound."""

    def operator(self, shape: Shape) -> Operator | None:
        """Φ for an image of this shape, from the unknown to the data. `None` is the identity."""
        raise NotImplementedError

    def image_shape(self, data: Shape) -> Shape:
        """The shape of the image behind data of this shape."""
        return data

    def embed(self, image: Array) -> Array:
        """The unknown that stands for an image."""
        import numpy as np

        return np.concatenate([image, np.zeros_like(image)]) if self.unknown_type is complex else image

    def present(self, x: Array, shape: Shape) -> Array:
        """The image of this shape that an unknown stands for. A complex one gives its magnitude."""
        import numpy as np

        return np.hypot(*np.split(x, 2)) if self.unknown_type is complex else x

    def first_estimate(self, task: Task, smooth: bool = True) -> Array:
        """An unknown to start from. `solver.init: observed` asks for one that need not be `smooth`."""
        import numpy as np

        from fairpd_cli.core.operators.adjoint import check_adjoint
        from fairpd_cli.core.solvers import conjugate, driver, problem, settings
        from fairpd_cli.core.terms.data import LeastSquares

        data = LeastSquares(task.observed, phi := task.operator(), task.mask)
        if phi:
            check_adjoint(phi, task.observed.dtype, f"The operator of {self.name}")
        zeros = self.embed(np.zeros(task.shape, task.observed.dtype))
        fit = problem.Problem(start=zeros, f=data, fastest=conjugate.ConjugateGradients)
        return driver.solve(fit, settings.Settings(tol=0, max_iter=_FIRST_STEPS)).x

    def simulate(self, image: Array) -> Array:
        """The data that a clean image gives, without noise."""
        phi = self.operator(image.shape)
        return phi(self.embed(image.copy(order="C"))) if phi else image.copy()

    def sensitivity(self, task: Task) -> float:
        """How strongly one pixel shows in the data: the root mean square of the norms of Φ's columns."""
        import numpy as np

        phi = task.operator()
        assert phi
        signs = np.random.default_rng(0).choice(np.array([-1, 1], task.observed.dtype), phi.domain)
        return float(np.linalg.norm(phi(signs))) / math.sqrt(signs.size)

    def estimated(self, task: Task, callbacks: Callbacks) -> Task:
        """The task with the parameters that have to be found from the data."""
        return task

    def record(self) -> dict[str, Any]:
        """What `estimated` found, as plain values by field. The summary shows them, and tiles and repeats take them."""
        return {}

    def masked(self, task: Task) -> tuple[Task, Callable[[Array], Array] | None]:
        """The task without the parts of the data that Φ did not make, and what puts them into the answer."""
        return task, None

    def refitter(self, task: Task) -> Callable[[Array], Forward] | None:
        """What improves the parameters, given a good estimate of the unknown."""
        return None

    def variation_weight(self, task: Task) -> float | None:
        """The automatic weight of TV and TGV, where the noise model's closed form does not apply."""
        return None

    def tv_shortcut(self, task: Task, problem: Problem, settings: Settings) -> tuple[Problem, Settings]:
        """TV's problem with a `fastest` iteration of this model's own, and the settings with its stop rule."""
        return problem, settings

    def tolerance(self, task: Task, stop: str) -> float | None:
        """TV's default for a stop rule, where the rule's own would move PSNR by 0.05 dB; see docs/methods.md."""
        return None

    def halo(self, prior: Halo) -> tuple[float, list[float]]:
        """How far a tile's edge is felt, in restored pixels: in every direction, and further along each axis."""
        return prior.width if self.on_grid else math.inf, [0.0] * 3

    @property
    def kernel(self) -> Array | None:
        """If Φ begins with a convolution, its PSF: of shape (depth, row, column), with sum 1."""
        return None

    @property
    def decimation(self) -> tuple[int, int, int] | None:
        """If Φ ends with the means of blocks, their sides."""
        return None

    def is_reflected(self) -> bool:
        """Whether the convolution mirrors the image at its frame."""
        return False

    def margins(self, shape: Shape) -> list[tuple[int, int]] | None:
        """If the unknown is a scene that goes on past the frame, how far before and after along each axis."""
        return None


@dataclass(frozen=True, eq=False)
class OnGrid(Forward):
    """A forward model whose data are a picture themselves. Unless a subclass says more, they are the image."""

    on_grid = True

    def operator(self, shape: Shape) -> Operator | None:
        return None

    def first_estimate(self, task: Task, smooth: bool = True) -> Array:
        import numpy as np

        from fairpd_cli.imaging.interpolation import fill_holes, interpolate

        x = task.observed
        if task.mask is not None:
            x = fill_holes(x, task.mask) if smooth else np.where(task.mask, 0, x)
        for axis, step in enumerate(self.decimation or (), 1):
            if step > 1:
                x = interpolate(x, step, axis) if smooth else x.repeat(step, axis)
        return self.embed(x)

    def sensitivity(self, task: Task) -> float:
        return 1.0
