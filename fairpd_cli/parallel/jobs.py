"""One input and its output, as a worker gets them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.parallel.records import fingerprint, job_key
from fairpd_cli.pipeline import memory
from fairpd_cli.pipeline.layout import layout_of
from fairpd_cli.pipeline.psfs import factor_of
from fairpd_cli.pipeline.sources import Sources


@dataclass(frozen=True, slots=True)
class Job:
    """A config with one input, and the file to write."""

    config: Config
    output: Path
    series: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The slices of the DICOM series that stand behind keys of the config."""

    def given(self) -> dict[str, Any]:
        """The images that the config's paths alone do not name."""
        return {key: io.read_image(files) for key, files in self.series.items()}

    def key(self, tile: int | None) -> str:
        """A digest of its inputs and settings."""
        return job_key(self.config, self.series, tile)

    def written(self) -> str:
        """A digest of its output as it stands."""
        return fingerprint(io.output_files(self.output))

    def needs(self, tile: int | None = None) -> int | None:
        """The bytes to restore it whole, judged from the header; `None` if it is larger than one `tile`."""
        config, name = self.config, str(self.config.input)
        header = io.probe(self.series["input"]) if "input" in self.series else Sources(config).header()
        layout = layout_of(header, config, name)
        if tile and max(map(layout.size, "ZYX")) > tile:
            return None
        enlarging = config.factor != "isotropic" and not config.simulate
        restored = layout.scaled(factor_of(config.factor if enlarging else None, layout, (), name))
        return memory.estimate(header, restored, config)
