"""ISMRMRD: a list of readouts, each with its flags and its place in k-space."""

from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, limits
from fairpd_cli.io.kspace import header
from fairpd_cli.io.kspace.scan import KSpace, not_cartesian

# The standard numbers its flags from 1.
_NOISE, _CALIBRATION, _CALIBRATION_AND_IMAGING, _REVERSE = 19, 20, 21, 22
# Navigators, phase correction, feedback, dummy scans, the surface coil correction and phase stabilisation.
_NOT_IMAGING = (23, 24, 26, 27, 28, 29, 30, 31)
_FRAME_COUNTERS = ("repetition", "set", "phase", "contrast")
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def find(file: Any) -> Any:
    """The group that holds the readouts, or `None`."""
    groups = [file.get("dataset"), *file.values()]
    return next((one for one in groups if hasattr(one, "keys") and {"xml", "data"} <= set(one)), None)


def read(group: Any, path: Path) -> KSpace:
    """Sort the readouts into k-space. Those of one line are averaged."""
    described, records = header.parse(group["xml"], path), group["data"][()]
    heads = records["head"]
    noisy = _flagged(heads, _NOISE)
    lines = records[~(noisy | _flagged(heads, *_NOT_IMAGING)) & (heads["encoding_space_ref"] == 0)]
    heads = lines["head"]
    calibrating = _flagged(heads, _CALIBRATION) & ~_flagged(heads, _CALIBRATION_AND_IMAGING)
    if calibrating.all():
        raise InputError(f"{path} holds only noise or calibration lines. Name the file of the imaging scan.")
    if (heads["trajectory_dimensions"] > 1).any() and not all(map(_is_straight, lines)):
        raise not_cartesian(path, "readouts that do not run along one axis")
    if _flagged(heads, _REVERSE).any() and len(np.unique(heads["idx"]["contrast"])) == 1:
        raise not_cartesian(path, "an echo-planar trajectory, whose readouts alternate")
    if len(counts := np.unique(heads["active_channels"])) > 1:
        raise InputError(f"{path} mixes readouts of {counts[0]} and {counts[-1]} coils. Export one scan alone.")

    counters = np.column_stack([heads["idx"][key] for key in _FRAME_COUNTERS])
    frames = np.unique(counters[~calibrating], axis=0)
    numbers = {tuple(frame): number for number, frame in enumerate(frames)}
    frame_of = np.array([numbers.get(tuple(frame), 0) for frame in counters])
    slice_of, centres = _slices(heads)
    shape = (len(frames), len(centres), int(counts[0]), *(axis.grid for axis in described.axes))
    limits.check_loadable(path, shape, np.dtype(np.complex64))

    def gathered(chosen: Array) -> Array:
        return _gather(lines[chosen], frame_of[chosen], slice_of[chosen], shape, described, path)

    apart = calibrating & described.separate_calibration
    reference = gathered(apart) if apart.any() else None
    if reference is not None:  # One calibration scan may serve every frame.
        reference[~reference.any(axis=(1, 2, 3, 4, 5))] = reference[frame_of[apart][0]]
    noise = [_readout(record) for record in records[noisy] if record["head"]["active_channels"] == counts[0]]
    spacing, affine = _geometry(heads[0], centres, described)
    field = tuple(axis.field for axis in described.axes)
    return KSpace(gathered(~apart), field, _enough(noise, path), reference, spacing, affine)


def _flagged(heads: Array, *flags: int) -> Array:
    return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def _readout(record: Any) -> Array:
    head = record["head"]
    return np.asarray(record["data"], np.float32).view(np.complex64).reshape(head["active_channels"], -1)


def _is_straight(record: Any) -> bool:
    points = record["traj"].reshape(record["head"]["number_of_samples"], -1)
    return not points[:, 1:].size or not np.ptp(points[:, 1:], axis=0).any()


def _enough(noise: list[Array], path: Path) -> Array | None:
    """The noise samples, if there are enough for a covariance."""
    samples = np.hstack(noise) if noise else None
    if samples is not None and not (samples.shape[1] >= 4 * len(samples) and 0 < np.abs(samples).max() < np.inf):
        guard.warn(f"{path} has too few usable noise samples, so the coils were not whitened.")
        return None
    return samples


def _slices(heads: Array) -> tuple[Array, Array]:
    """Each readout's slice, and the slices' centres, in order along their normal. Scanners interleave them."""
    _, first, numbers = np.unique(heads["idx"]["slice"], return_index=True, return_inverse=True)
    centres = heads["position"][first].astype(float)
    order = np.argsort(centres @ heads["slice_dir"][0], kind="stable")
    return np.argsort(order)[numbers], centres[order]


def _gather(
    lines: Array, frames: Array, slices: Array, shape: tuple[int, ...], described: header.Header, path: Path
) -> Array:
    sums, counts = np.zeros(shape, np.complex64), np.zeros((*shape[:2], 1, *shape[3:]), np.float32)
    *phases, readout = described.axes
    shifts = [axis.grid // 2 - (axis.encoded // 2 if axis.centre is None else axis.centre) for axis in phases]
    for record, frame, number in zip(lines, frames, slices, strict=True):
        head, values = record["head"], _readout(record)
        length = values.shape[1]
        z, y = (int(head["idx"][f"kspace_encode_step_{2 - i}"]) + shifts[i] for i in range(2))
        if not (0 <= z < shape[3] and 0 <= y < shape[4]):
            raise InputError(f"{path} has lines outside the matrix that its header declares. Convert it again.")
        if _flagged(head, _REVERSE):
            values = values[:, ::-1]
        whole = length == readout.encoded or not head["center_sample"]
        start = shape[5] // 2 - (length // 2 if whole else int(head["center_sample"]))
        first, last = max(int(head["discard_pre"]), -start), min(length - int(head["discard_post"]), shape[5] - start)
        place = (frame, number, slice(None), z, y, slice(start + first, start + last))
        sums[place] += values[:, first:last]
        counts[place] += 1
    sums /= np.maximum(counts, 1)
    return sums


def _geometry(head: Any, centres: Array, described: header.Header) -> tuple[tuple[float | None, ...], Array | None]:
    """The spacing and the affine. A slice's position is that of its pixel n // 2."""
    depth, rows, columns = described.axes
    gap = float(np.linalg.norm(centres[-1] - centres[0])) / max(len(centres) - 1, 1) if depth.field == 1 else 0
    spacing = (gap or depth.step, rows.step, columns.step)
    directions = np.column_stack([head[key] for key in ("read_dir", "phase_dir", "slice_dir")]).astype(float)
    if None in spacing or abs(np.linalg.det(directions)) < 0.5:
        return spacing, None
    affine = np.eye(4)
    affine[:3, :3] = directions * np.array(spacing[::-1])
    affine[:3, 3] = centres[0] - affine[:3, :3] @ [axis.field // 2 for axis in (columns, rows, depth)]
    return spacing, _LPS_TO_RAS @ affine
