"""A run's summary in plain sentences: what was found, what was done, and how far to trust it."""

import math
from collections.abc import Mapping
from typing import Any

_NOISE = {
    "white": "white noise",
    "camera": "camera or scanner noise",
    "photon": "photon noise",
    "speckle": "speckle",
    "impulse": "impulse noise",
}
_DONE = {
    "denoise": "removed the noise",
    "inpaint": "filled the holes",
    "deblur": "undid the blur",
    "upscale": "enlarged the picture",
    "hsi": "cleaned the cube",
    "fuse": "fused the inputs",
    "lasso": "solved the Lasso",
}
_ENDINGS = {
    "gap": "The solver proved that its answer is within the tolerance of the minimum",
    "residual": "The solver met its optimality conditions to the tolerance",
    "change": "The solver stopped when its steps became small, which proves nothing",
    "closed_form": "The answer comes from a formula",
    "rounds": "The method ran its fixed schedule, and has no minimum to prove",
    "tiles": "Each tile finished by itself",
    "max_iter": "The solver was stopped by max_iter before it converged",
    "stalled": "The solver stalled before it converged",
}


def input_line(one: Mapping[str, Any]) -> str:
    """What became of one of the inputs that were fused."""
    if not one["used"]:
        return f"{one['name']} could not be aligned, and was left out."
    motion, is_volume = one["motion"], "slices" in one
    angle = math.hypot(*motion["rotation"]) if is_volume else abs(motion["rotation"])
    share = f"{100 * one['weight']:.3g} % of the weight, and {100 * one['rejected']:.2f} % of its values are outliers."
    if one["agreement"] is None:
        return f"{one['name']} has {share}"
    distance = f"{math.hypot(*motion['shift']):.2f} {'mm' if is_volume else 'pixels'}"
    return f"{one['name']} moved by {distance} and {angle:.2f}°. It has {share}"


def opening(summary: Mapping[str, Any], full_scale: float = 1.0) -> str:
    """Levels are given as the file stores them, where the working scale's 1 is `full_scale`."""

    def level(value: float) -> str:
        return f"{value * full_scale:.3g}" + (f" in {full_scale:,.0f}" if full_scale > 1 else "")

    found, profile = [], summary.get("noise_profile")
    if profile and summary.get("sigma"):
        found.append(f"{_NOISE[profile['kind']]} with a standard deviation of {level(summary['sigma'])}")
    if summary.get("missing"):
        found.append(f"{100 * summary['missing']:.3g} % of the pixels missing")
    done = _DONE.get(summary["problem"], "reconstructed the picture")
    done += f" with the {summary['prior']} prior" if summary.get("prior") else ""
    parts = [f"fairpd found {' and '.join(found)}, and {done}" if found else f"fairpd {done}"]
    if summary.get("estimated_error") is not None:
        parts.append(f"It expects the result to be off by {level(summary['estimated_error'])}, as a root mean square")
    return ". ".join([*parts, _ENDINGS[summary["stop_reason"]]]) + "."
