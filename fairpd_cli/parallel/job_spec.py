"""One input and its output, as a worker gets them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.parallel.records import fingerprint, job_keys
from fairpd_cli.pipeline import Extras
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.images import as_configured
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.pixels import absent_values, may_need_double, working_type
from fairpd_cli.pipeline.load.psf.described import factor_of
from fairpd_cli.pipeline.load.sources import Sources
from fairpd_cli.pipeline.write.extras import unremarked


@dataclass(frozen=True, slots=True)
class JobSpec:
    """A config with one input, and the file to write."""

    config: Config
    output: Path
    series: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The slices of the DICOM series that stand behind keys of the config."""
    extras: Extras = field(default_factory=Extras)

    def given(self) -> dict[str, Any]:
        """The images that the config's paths alone do not name."""
        return {key: io.read_image(files) for key, files in self.series.items()}

    def keys(self, tile: int | None) -> tuple[str, str]:
        """A digest of its inputs and settings, and the one that fairpd 0.1 recorded."""
        return job_keys(self.config, self.series, tile)

    def written(self) -> str:
        """A digest of its output as it stands."""
        return fingerprint(io.output_files(self.output))

    def extras_written(self) -> dict[str, str]:
        """Likewise for each of its extras."""
        return {kind: fingerprint(io.output_files(path)) for kind, path in self.extras.files.items()}

    def needs(self, tile: int | None, fits: Callable[[int], bool] | int) -> tuple[int | None, bool]:
        """The bytes to restore it whole, or `None` if it is larger than one `tile`, and whether that `fits`: a test,
        or a number of bytes. The pixels are looked at only where the precision that they need decides it."""
        config, name, within = self.config, str(self.config.input), fits if callable(fits) else fits.__ge__
        loader = loader_of(config)
        if not (config.forward.on_grid or self.series) and (extent := loader.extent()):
            return (None, False) if tile and extent[0] > tile else (extent[1], within(extent[1]))
        header = io.probe(self.series["input"]) if "input" in self.series else loader.header()
        layout = loader.layout(header)
        if tile and max(map(layout.size, "ZYX")) > tile:
            return None, False
        factor = None if config.simulate else config.factor
        spacing = Sources(config, self.given()).spacing() if factor == "isotropic" else ()
        with unremarked():  # Loading will give the warnings.
            restored = layout.scaled(factor_of(factor, layout, spacing, name))
        fixed = memory.for_networks(layout, config)
        needs, most = (fixed + memory.estimate(header, restored, config, double) for double in (False, True))
        if may_need_double(header.dtype) and within(needs) and not within(most):
            image = as_configured(Sources(config, self.given()).image("input"), layout, config)
            dtype = working_type(
                layout.to_planes(image.data), absent_values(image, layout), config.solver.precision, name
            )
            needs = most if dtype.itemsize == 8 else needs
        return needs, within(needs)
