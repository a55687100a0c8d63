"""Load several frames or volumes of one subject as one problem."""

from dataclasses import replace

import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.pipeline.load.fusing import members
from fairpd_cli.pipeline.load.images import ImageLoader
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.pixels import float_type


class FusionLoader(ImageLoader):
    """The one plane holds the weighted samples of every input."""

    def load(self, *, solving: bool = True) -> ImageInputs:
        from fairpd_cli.pipeline.load.fusing import frames, simulated, volumes

        config = self.config
        if config.model.noise_model not in ("auto", "gaussian") or config.model.noise_profile != "auto":
            raise InputError("fuse weighs each input by its own noise. Leave out noise_model and noise_profile.")
        if isinstance(config.factor, list):
            raise InputError("fuse takes one factor for all axes, such as 2.")
        trial = simulated.burst(self) if config.simulate else None
        if trial and not solving:
            return trial
        given = members.split(self, trial.name, trial.raw) if trial and trial.raw else members.read(self)
        members.check_alike(given)
        inputs = (volumes if given[0].is_volume else frames).load(self, members.with_masks(self, given))
        observed = inputs.observed.astype(float_type(config.solver.precision), copy=False)
        inputs = replace(inputs, name=self.name("input"), observed=observed, notes=(*self.notes, *inputs.notes))
        if trial and trial.reference:
            reference = replace(trial.reference, planes=np.asarray(trial.reference.planes, observed.dtype))
            inputs = replace(inputs, reference=reference, raw=trial.raw, target=trial.target)
        return self.completed(inputs)

    def name(self, key: str) -> str:
        value = self.values[key]
        if not isinstance(value, list):
            return str(value)
        return ", ".join(value) if len(value) <= 3 else f"{value[0]} and {len(value) - 1} more"
