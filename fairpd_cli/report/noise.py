"""A noise profile in words and in plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fairpd_cli.imaging.estimate.noise.record import from_record
from fairpd_cli.imaging.profile import Profile
from fairpd_cli.report import html, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPPONENTS = ("luma", "red − blue", "green − magenta")
_COLOURS = ("black", "#d55e00", "#009e73", "#0072b2")
_KINDS = {
    "white": "white, of one level",
    "camera": "camera or scanner noise",
    "photon": "photon noise",
    "speckle": "speckle",
    "impulse": "impulses",
}


def lines(summary: Mapping[str, Any]) -> list[str]:
    """What `inspect` says of one file: what it is, its noise, and what `denoise` would do."""
    return [_file_text(summary), _noise_text(summary), _choice_text(summary)]


def _file_text(summary: Mapping[str, Any]) -> str:
    parts = [summary["format"], f"{' × '.join(map(str, summary['shape']))} ({summary['axes']})", summary["dtype"]]
    if all(steps := summary["voxel_size"]) and summary["unit"] != "inch":
        size = f"{' × '.join(f'{step:.4g}' for step in steps)} {summary['unit'] or ''}"
        parts.append(f"{'voxels' if len(steps) > 2 else 'pixels'} of {size.strip()}")
    if summary["missing"]:
        parts.append(f"{100 * summary['missing']:.3g} % missing")
    return ", ".join(filter(None, parts)) + "."


def _noise_text(summary: Mapping[str, Any]) -> str:
    profile, scale = from_record(summary["noise_profile"]), summary["full_scale"]
    where = f" in plane {summary['plane'] + 1} of {summary['planes']}" if summary["planes"] > 1 else ""
    if not profile.sigma and not profile.share:
        return f"Noise{where}: none that can be measured."
    parts = [_KINDS[profile.kind]]
    if profile.share:
        parts.append(f"{100 * profile.share:.2g} % of the values stand out")
    stored = f" ({profile.sigma * scale:.3g} in stored values)" if scale != 1 else ""
    parts.append(f"sigma {profile.sigma:.3g}{stored}" + " among the rest" * bool(profile.share))
    if profile.gain:
        terms = {"gain": profile.gain, "offset": profile.offset, "read noise": profile.read_noise}
        text = ", ".join(f"{name} {value * scale:.3g}" for name, value in terms.items() if value)
        parts.append(text + " in stored values" * (scale != 1))
    if profile.looks:
        parts.append(f"{profile.looks:.3g} looks")
    if profile.is_correlated:
        parts.append(f"correlation {summary['neighbour_correlation']:.2f} between neighbours")
    if profile.depth_correlation:
        parts.append(f"correlation {profile.depth_correlation:.2f} between slices")
    if profile.opponent:
        luma, *colours = (np.mean(np.square(part.level)) for part in profile.components)
        parts.append(f"{100 * sum(colours) / (luma + sum(colours)):.0f} % of it is in colour")
    return f"Noise{where}: {'; '.join(parts)}."


def _choice_text(summary: Mapping[str, Any]) -> str:
    command = "denoise --nodata nan" if summary["needs_nodata"] else "denoise"
    if summary["weight"] == 0 and not summary["noise_profile"].get("share"):
        return f"`{command}` would leave it as it is."
    weight = f" at weight {summary['weight']:.3g}" if summary["weight"] else ""
    text = f"`{command}` would use the {summary['prior']} prior{weight}, with the {summary['noise_model']} noise model."
    return text + " For a cube, `hsi` does better." * ("B" in summary["axes"])


def profile_figure(profile: Profile) -> Figure:
    """The level against brightness, and the amplitude against frequency."""
    figure, (by_brightness, by_frequency) = plots.new_figure(2)
    frequencies, zero = np.linspace(0, 0.5, 65), np.zeros(1)
    for index, part in enumerate(profile.components):
        name = _OPPONENTS[index] if profile.opponent else f"channel {index + 1}"
        colour = _COLOURS[index % len(_COLOURS)]
        if len(part.level) > 1:
            brightness = np.linspace(part.brightness[0], part.brightness[-1], 200)
            by_brightness.plot(brightness, np.sqrt(profile.variance(index, brightness)), color=colour, label=name)
        else:
            by_brightness.axhline(part.level[0], color=colour, label=name)
        by_frequency.plot(frequencies, np.sqrt(part.power(zero, frequencies)[0]), color=colour)
        if part.stretch:
            by_frequency.plot(frequencies, np.sqrt(part.power(frequencies, zero)[:, 0]), "--", color=colour)
    if all(len(part.level) == 1 for part in profile.components):
        by_brightness.set_xticks([])
    by_brightness.set(xlabel="brightness", ylabel="standard deviation")
    dashes = "; dashed is down the picture" * any(part.stretch for part in profile.components)
    by_frequency.set(xlabel=f"cycles per pixel{dashes}", ylabel="amplitude (white noise is 1)")
    for axes in (by_brightness, by_frequency):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    if len(profile.components) > 1:
        by_brightness.legend(frameon=False)
    return figure


def render_inspection(summaries: Sequence[Mapping[str, Any]]) -> str:
    """The page of `inspect --report`."""
    entries = [
        (summary["input"], lines(summary), plots.render(profile_figure(from_record(summary["noise_profile"])), "png"))
        for summary in summaries
    ]
    return html.render("inspection.html", entries=entries)
