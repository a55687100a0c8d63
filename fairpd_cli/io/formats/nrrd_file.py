"""NRRD through pynrrd, with the fastest axis first, as it gives them."""

import contextlib
import io
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, limits, losses, units
from fairpd_cli.io.formats import dimensions
from fairpd_cli.io.grid import Grid
from fairpd_cli.io.image import Header, Image, arranged, native, positive, with_alpha

_TYPES = {
    "f4": r"float",
    "f8": r"double",
    "u1": r"uchar|unsigned char|uint8.*",
    "i1": r"signed char|int8.*",
    "u2": r"ushort|unsigned short.*|uint16.*",
    "i2": r"(signed )?short.*|int16.*",
    "u8": r"ulonglong|unsigned long long.*|uint64.*",
    "i8": r"(signed )?long ?long.*|int64.*",
    "u4": r"uint|unsigned int|uint32.*",
    "i4": r"(signed )?int|int32.*",
}
_TO_RAS = {
    "right-anterior-superior": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
}
_TO_RAS |= {"".join(word[0] for word in name.split("-")): signs for name, signs in _TO_RAS.items()}
_KINDS = {"T": "time", "C": "vector", "B": "vector"}
_COLOURS = ("rgb-color", "3-color", "rgba-color")
_OF_THE_DATA = ("data file", "datafile", "line skip", "lineskip", "byte skip", "byteskip", "min", "max", "endian")
_UNDERSTOOD = (
    *_OF_THE_DATA,
    *("type", "dimension", "sizes", "encoding", "kinds", "spacings", "units", "centerings", "centers"),
    *("space", "space dimension", "space directions", "space origin", "space units"),
)


def probe(path: Path) -> Header:
    fields = _header(path)[0]
    axes, shape = _axes(path, fields), [int(size) for size in fields["sizes"]]
    code = next((code for code, names in _TYPES.items() if re.fullmatch(names, fields["type"])), None)
    if code is None:
        raise InputError(f"{path} holds values of the type {fields['type']}, not plain numbers.")
    if not (files := data_files(path)) and ("data file" in fields or "datafile" in fields):
        name = fields.get("data file") or fields.get("datafile")
        raise InputError(f"{path} has its pixels in {name}, which is not one file beside it. Save it as one .nrrd.")
    if fields["encoding"] in ("raw", "gzip", "gz"):
        ratio = 1 if fields["encoding"] == "raw" else limits.MAX_DEFLATE_RATIO
        limits.check_length(files[0] if files else path, math.prod(shape) * int(code[1]) // ratio)
    if "S" in axes:
        shape[axes.index("S")] = 3
    return Header(tuple(shape), np.dtype(code), axes)


def _header(path: Path) -> tuple[dict[str, Any], int]:
    """The fields, and where the data starts. Given bytes, pynrrd would drop all but ASCII, and read µm as m."""
    lines = []
    with path.open("rb") as file:
        while line := file.readline(limits.MAX_HEADER_BYTES).rstrip():
            try:
                lines.append(line.decode())
            except UnicodeDecodeError:
                lines.append(line.decode("latin-1"))
        return dict(nrrd.read_header(lines)), file.tell()


def data_files(path: Path) -> list[Path]:
    """The file that a detached header names, if it is there."""
    with contextlib.suppress(OSError, nrrd.NRRDError, ValueError, StopIteration):
        fields = _header(path)[0]
        if (name := fields.get("data file") or fields.get("datafile")) and (path.parent / name).is_file():
            return [path.parent / name]
    return []


def read(path: Path) -> Image:
    fields, start = _header(path)
    with path.open("rb") as file:
        file.seek(start)
        data = nrrd.read_data(fields, file, str(path))
    data, alpha, axes = native(data, path), None, _axes(path, fields)
    if "S" in axes and data.shape[at := axes.index("S")] == 4:
        data, alpha = data.take(range(3), at), data.take(3, at)
    directions, sizes = _directions(fields), _spacings(fields)
    stated = [units.canonical(name) for name in fields.get("space units", ())]
    same = np.array([units.converted(1.0, name, stated[0]) for name in stated] or [1.0])  # To the first one's unit.
    directions = [way if way is None else way * same for way in directions]
    steps = [
        positive(abs(np.linalg.norm(way)) if way is not None else size and abs(size))
        for way, size in zip(directions, sizes, strict=True)
    ]
    own = [units.canonical(name) for name in fields.get("units", [None] * data.ndim)]
    signs = _TO_RAS.get(re.sub(r"-time$|(?<=s)t$", "", str(fields.get("space")).lower()))
    unit = next(iter(stated), None) or own[axes.index("X")] or ("mm" if signs else None)
    steps = [units.converted(step, name, unit) for step, name in zip(steps, own, strict=True)]
    if "T" in axes and _is_along_time(fields, directions[at := axes.index("T")]):
        own[at] = units.canonical(fields.get("space units", [None])[-1])
    affine, ways = None, [directions[axes.index(axis)] for axis in "XYZ" if axis in axes]
    if signs and all(way is not None for way in ways):
        ways = [way[:3] for way in ways]
        if len(ways) == 2:
            ways.append((normal := np.cross(*ways)) / np.linalg.norm(normal))
        affine = np.eye(4)
        affine[:3] = np.transpose([*ways, np.resize(fields.get("space origin", 0) * same, 3)])
        affine[:3] *= np.reshape(signs, (3, 1)) * units.MILLIMETRES.get(unit or "", 1)
    meta = {"_nrrd": fields} | ({"time_unit": own[axes.index("T")]} if "T" in axes and own[axes.index("T")] else {})
    others = [key for key in fields if key not in _UNDERSTOOD]
    others += ["space origin"] * (affine is None and bool(np.any(fields.get("space origin", 0))))
    others += ["space directions"] * (affine is None and _is_turned(directions))
    holds = {"_nrrd": f"NRRD fields ({losses.listed(others)})"} if others else {}
    spacing = tuple(step if axis in "XYZT" else None for step, axis in zip(steps, axes, strict=True))
    return Image(data, axes, alpha=alpha, spacing=spacing, unit=unit, affine=affine, meta=meta, holds=holds)


def _directions(fields: Any) -> list[Any]:
    """Each axis's step as a vector, or `None` if it is not in space."""
    rows = fields.get("space directions", [None] * len(fields["sizes"]))
    return [None if row is None or np.isnan(row).any() else np.asarray(row, float) for row in rows]


def _is_turned(directions: list[Any]) -> bool:
    """Whether they say more than the length of each step."""
    ways = [way for way in directions if way is not None]
    return any(way[index] < np.linalg.norm(way) for index, way in enumerate(ways[: min(map(len, ways), default=0)]))


def _is_along_time(fields: Any, way: Any) -> bool:
    """Whether a direction is that of time, which comes last in the spaces that have it."""
    return (
        way is not None
        and bool(re.search(r"(?i)-time$|^(ra|la|lp)st$", str(fields.get("space"))))
        and not way[:3].any()
    )


def _centerings(fields: Any) -> list[str]:
    return list(fields.get("centerings") or fields.get("centers") or ["cell"] * len(fields["sizes"]))


def _spacings(fields: Any) -> list[Any]:
    """Each axis's step, as it is stated or as its limits imply. Nodes lie on the limits, and cells between them."""
    unknown = np.full(len(fields["sizes"]), np.nan)
    lows, highs = (fields.get(f"axis {end}", fields.get(f"axis{end}", unknown)) for end in ("mins", "maxs"))
    intervals = np.maximum(fields["sizes"] - np.equal(_centerings(fields), "node"), 1)
    stated = fields.get("spacings", unknown)
    return list(np.where(np.isnan(stated), (highs - lows) / intervals, stated))


def _axes(path: Path, fields: Any) -> str:
    sizes, axes = fields["sizes"], ""
    kinds = [kind.lower() for kind in fields.get("kinds", ["???"] * len(sizes))]
    labels, own = (fields.get(key, [""] * len(sizes)) for key in ("labels", "units"))
    for size, kind, way, label, unit in zip(sizes, kinds, _directions(fields), labels, own, strict=True):
        placed = way is not None or "space directions" not in fields
        if kind in _COLOURS and size == 3 + (kind == "rgba-color"):
            letters = "S"
        elif _is_along_time(fields, way) or dimensions.letter(label) == "T" or units.canonical(unit) in units.SECONDS:
            letters = "TC"
        elif placed and kind in ("domain", "space", "???", "none"):
            letters = "XYZTC"
        else:
            letters = "TC" if kind in ("time", "list", "domain") else "CT"
        axes += next((letter for letter in letters if letter not in axes), "?")
    if "?" in axes or "Y" not in axes:
        raise InputError(f"{path} has the sizes {' '.join(map(str, sizes))}, but an image has 2 or 3 axes in space.")
    return axes


def check(path: Path, image: Image) -> None:
    if path.suffix.lower() == ".nhdr":
        raise InputError(f"Cannot write {path}: a detached header is only read. Use .nrrd.")


def write(path: Path, image: Image) -> set[str]:
    written = {"_nrrd", "spacing", "affine", *["alpha"] * (image.size("S") == 3)}
    if old := image.meta.get("_nrrd"):
        fields = {key: value for key, value in old.items() if key not in _OF_THE_DATA}
        data = image.data if image.alpha is None else np.moveaxis(with_alpha(image), -1, image.axes.index("S"))
        for key in {"units", "space units"} & set(fields):  # pynrrd reads only ASCII.
            fields[key] = [name if name.isascii() else units.canonical(name) for name in fields[key]]
        if "_read_axes" in image.meta and "space directions" not in fields:
            _relabel(fields, image)
        if image.grid:
            _refine(fields, image.axes, image.grid)
    else:
        bare = not image.axes_stated and image.format != "TIFF" and "S" not in image.axes  # It keeps its order.
        image = replace(image, axes="XYZTC"[: image.data.ndim]) if bare else image
        present = image.axes + "Z" * (image.affine is not None)  # ITK wants as many axes in space as the space has.
        image = arranged(image, "".join(axis for axis in "SBCXYZT" if axis in present))
        data = np.moveaxis(with_alpha(image), -1, 0) if "alpha" in written and image.alpha is not None else image.data
        fields = _new_fields(image, data)
    data = data.astype(np.float32) if data.dtype == np.float16 else data
    fields = {_quoted(key): _quoted(value) for key, value in fields.items()}
    nrrd.write(buffer := io.BytesIO(), data, fields, compression_level=1)
    head, _, body = buffer.getvalue().partition(b"\n\n")
    head = re.sub(rb"\n#.*", b"", head)  # pynrrd's comments have the time in them.
    atomic.write_bytes(path, re.sub(rb"\0(\w+)\0", lambda found: bytes.fromhex(found[1].decode()), head), b"\n\n", body)
    return written | {"time_step"}


def _quoted(value: Any) -> Any:
    """Text with the UTF-8 of its other letters in hexadecimal between zeros, which gets it through pynrrd."""
    if isinstance(value, list):
        return list(map(_quoted, value))
    if not isinstance(value, str):
        return value
    return re.sub(r"[^\0-\x7f]+", lambda found: f"\0{found[0].encode().hex()}\0", value)


def _relabel(fields: dict[str, Any], image: Image) -> None:
    """Give the axes the kinds that the user stated. Those that changed lose a step that is of another kind."""
    changed = [old != new for old, new in zip(image.meta["_read_axes"], image.axes, strict=True)]
    kinds = zip(fields.get("kinds", ["domain"] * len(changed)), image.axes, changed, strict=True)
    fields["kinds"] = [_KINDS.get(axis, "domain") if is_new else kind for kind, axis, is_new in kinds]
    lost = [is_new and step is None for is_new, step in zip(changed, image.spacing, strict=True)]
    for key, blank in (
        ("spacings", np.nan),
        ("axis mins", np.nan),
        ("axis maxs", np.nan),
        ("units", ""),
        ("labels", ""),
    ):
        if key in fields:
            fields[key] = np.where(lost, blank, fields[key]).tolist()


def _new_fields(image: Image, data: Array) -> dict[str, Any]:
    colour = {3: "RGB-color", 4: "RGBA-color"}.get(len(data), "vector") if image.size("S") == 3 else "vector"
    # NRRD counts time as a domain axis, and ITK refuses more of those than the space has.
    kinds = _KINDS | {"S": colour} | ({} if image.affine is None else {"T": "list"})
    fields: dict[str, Any] = {"kinds": [kinds.get(axis, "domain") for axis in image.axes], "encoding": "gzip"}
    steps = {"T": image.step("T")}
    names = {"T": image.meta.get("time_unit", "s") if steps["T"] else None}
    if image.affine is not None:
        lps = image.affine[:3] * [[-1], [-1], [1]]
        ways = [lps[:, "XYZ".index(axis)] if axis in "XYZ" else [np.nan] * 3 for axis in image.axes]
        fields |= {"space": "left-posterior-superior", "space directions": np.array(ways), "space origin": lps[:, 3]}
        fields["space units"] = ["mm"] * 3
    else:
        steps |= {axis: image.step(axis) for axis in "XYZ"}
        names |= dict.fromkeys("XYZ", image.unit)
    if any(steps.values()):
        fields["spacings"] = [steps.get(axis) or np.nan for axis in image.axes]
        fields["units"] = [(steps.get(axis) and names[axis]) or "" for axis in image.axes]
    return fields


def _refine(fields: dict[str, Any], axes: str, grid: Grid) -> None:
    """The header for a finer grid. The origin is the centre of the first voxel, and so is the limit of nodes."""
    sizes, shifts = np.array([(grid.size(axis, 1), grid.shift(axis)) for axis in axes]).T
    outwards = np.nan_to_num(_spacings(fields)) * shifts * np.equal(_centerings(fields), "node")
    for key, sign in (("axis mins", 1), ("axismins", 1), ("axis maxs", -1), ("axismaxs", -1)):
        if key in fields:
            fields[key] = fields[key] + sign * outwards
    if "space directions" in fields:
        ways = _directions(fields)
        if "space origin" in fields:
            moves = (way * shift for way, shift in zip(ways, shifts, strict=True) if way is not None)
            fields["space origin"] = fields["space origin"] + sum(moves)
        blank = np.full(max(len(way) for way in ways if way is not None), np.nan)
        fields["space directions"] = np.array([blank if way is None else way for way in ways]) * sizes[:, None]
    for key in ("spacings", "thicknesses"):
        if key in fields:
            fields[key] = fields[key] * sizes
    for key, value in fields.items():  # 3D Slicer's segments state their boxes in voxels.
        if re.fullmatch(r"Segment\d+_Extent", key) and len(ends := list(map(int, value.split()))) == 6:
            spans = (grid.span(axis, ends[2 * n], ends[2 * n + 1], 0) for n, axis in enumerate("XYZ"))
            fields[key] = " ".join(str(end) for span in spans for end in span)
        elif key == "Segmentation_ReferenceImageExtentOffset":
            fields[key] = " ".join(
                str(round(grid.count(a, int(n)))) for a, n in zip("XYZ", value.split(), strict=False)
            )
