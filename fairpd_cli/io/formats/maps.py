"""Where a raster lies on the ground, through rasterio: GeoTIFF's tags, ENVI's fields, and GDAL's files beside them.

GDAL translates to and from a stand-in of one pixel, so the pixels themselves never pass through it.
"""

import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.windows import Window

from fairpd_cli._types import Array
from fairpd_cli.io import atomic, paths
from fairpd_cli.io.image import Image, full_scale, positive

_DRIVERS = {"TIFF": "GTiff", "PNG": "PNG", "JPEG": "JPEG", "BMP": "BMP", "GIF": "GIF", "WebP": "WEBP"}
_DERIVED_DOMAINS = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "RPC", "COLOR_PROFILE", "EXIF", "xml:")
_DERIVED_TAGS = ("STATISTICS_", "TIFFTAG_", "EXIF_", "AREA_OR_POINT", "wavelength")
"""Statistics describe the old pixels, and the others are kept in other ways."""
_RPC_NUMBERS = [f"{axis}_{part}" for part in ("off", "scale") for axis in ("line", "samp", "lat", "long", "height")]
_RPC_LISTS = [f"{axis}_{part}_coeff" for axis in ("line", "samp") for part in ("num", "den")]


@dataclass(frozen=True)
class Place:
    """A map position: an affine transform, or control points. Pixels count from 0 at the image's corner."""

    crs: str | None
    """As WKT."""
    transform: tuple[float, ...] | None
    points: tuple[tuple[float, ...], ...] = ()
    """The row, column, x, y and z of each."""
    pixel_is_point: bool = False


@contextlib.contextmanager
def _gdal() -> Iterator[None]:
    with warnings.catch_warnings(), rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
        warnings.simplefilter("ignore")
        yield


def described(path: Path, image: Image, format_name: str) -> Image:
    """The image with what GDAL finds in its file and beside it."""
    try:
        with _gdal(), rasterio.open(path.absolute(), driver=_DRIVERS[format_name]) as raster:
            meta = _position(raster) | (_bands(raster, image) if format_name == "TIFF" else {})
            nodata = raster.nodata if image.nodata is None and image.alpha is None else image.nodata
    except rasterio.errors.RasterioError:
        return replace(image, holds={**image.holds, "unread map": "map position, which GDAL cannot read"})
    beside = paths.map_files(path)
    if "geo" in meta and beside:
        meta["_beside"] = (path.name, [file.name for file in beside])
        projection = next((file for file in beside if file.suffix.lower() == ".prj"), None)
        if projection and not meta["geo"].crs:
            with _gdal(), contextlib.suppress(ValueError):
                meta["geo"] = replace(meta["geo"], crs=CRS.from_wkt(projection.read_text()).to_wkt())
    gdal = meta.get("_gdal", {})
    noted = any(gdal.get("tags", {}).values()) or any(gdal.get("bands", ())) or any(gdal.get("units", ()))
    holds = {**image.holds, **({"_gdal": "GDAL metadata"} if noted else {})}
    return replace(image, meta=meta | dict(image.meta), holds=holds, nodata=nodata)


def valid_pixels(path: Path, window: tuple[slice, slice] | None = None) -> Array:
    """A GeoTIFF's mask band, whether it is inside the file or beside it."""
    with _gdal(), rasterio.open(path.absolute(), driver="GTiff") as raster:
        return np.asarray(raster.dataset_mask(window=window and Window.from_slices(*window)) > 0)


def _position(raster: Any) -> dict[str, Any]:
    points, crs = raster.gcps
    crs, transform = raster.crs or crs, None if raster.transform.is_identity else tuple(raster.transform)[:6]
    found: dict[str, Any] = {"rpc": raster.rpcs.to_dict()} if raster.rpcs else {}
    if transform or points or crs:
        tied = () if transform else tuple((p.row, p.col, p.x, p.y, p.z or 0.0) for p in points)
        centred = raster.tags().get("AREA_OR_POINT") == "Point"
        found["geo"] = Place(crs.to_wkt(version="WKT2_2019") if crs else None, transform, tied, centred)
    return found


def _bands(raster: Any, image: Image) -> dict[str, Any]:
    def plain(tags: Mapping[str, str]) -> dict[str, str]:
        return {key: value for key, value in tags.items() if not key.startswith(_DERIVED_TAGS)}

    count = min(image.size("S") * image.size("B"), raster.count)
    domains = [None, *(name for name in raster.tag_namespaces() if not name.startswith(_DERIVED_DOMAINS))]
    bands = [raster.tags(band + 1) for band in range(count)]
    found: dict[str, Any] = {
        "_gdal": {
            "tags": {domain: plain(raster.tags(ns=domain)) for domain in domains},
            "bands": list(map(plain, bands)),
            "units": raster.units[:count],
            "colours": [colour.name for colour in raster.colorinterp[:count]] if "B" in image.axes else [],
        }
    }
    if any(raster.descriptions[:count]):
        found["channel_names"] = [name or "" for name in raster.descriptions[:count]]
    if set(raster.scales) != {1} or any(raster.offsets):
        found["gains"] = (raster.scales[:count], raster.offsets[:count], full_scale(image.data.dtype))
    if all(wavelengths := [positive(band.get("wavelength")) for band in bands]):
        found |= {"wavelengths": wavelengths, "wavelength_unit": bands[0].get("wavelength_units")}
    return found


def current(image: Image) -> tuple[Place | None, dict[str, Any] | None]:
    """The position and the RPCs on the image's present grid, over the same ground as before."""
    place, rpc = image.meta.get("geo"), image.meta.get("rpc")
    grid = image.grid
    if place:
        transform = place.transform and tuple(
            map(float, np.multiply(place.transform, (grid.size("X", 1), grid.size("Y", 1), 1) * 2))
        )
        points = tuple(
            (grid.count("Y", row), grid.count("X", column), *ground) for row, column, *ground in place.points
        )
        place = replace(place, transform=transform, points=points)
    if rpc:
        rpc = dict(rpc)
        for name, axis in (("line", "Y"), ("samp", "X")):  # RPCs count from the first pixel's centre.
            rpc[f"{name}_off"] = grid.position(axis, rpc[f"{name}_off"], -0.5)
            rpc[f"{name}_scale"] = grid.count(axis, rpc[f"{name}_scale"])
    return place, rpc


def gains(image: Image) -> tuple[list[float], list[float]]:
    """The scale and offset of each band. Floats made from unsigned integers run from 0 to 1."""
    scales, offsets, white = image.meta["gains"]
    return [scale * white / full_scale(image.data.dtype) for scale in scales], list(offsets)


def tiff_tags(image: Image, codes: tuple[int, ...]) -> dict[int, tuple[int, Any]]:
    """The type and value of each of these tags, as GDAL would write them for the image."""
    import tifffile

    (place, rpc), meta, count = current(image), image.meta, image.size("S") * image.size("B")
    options = {"photometric": "MINISBLACK"} | _options(place) | ({"rpcs": rasterio.rpc.RPC(**rpc)} if rpc else {})
    with _gdal(), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", width=1, height=1, count=count, dtype="float32", **options) as raster:
            own = meta.get("_gdal", {})
            for domain, tags in own.get("tags", {}).items():
                raster.update_tags(ns=domain, **(_geolocation(tags, image) if domain == "GEOLOCATION" else tags))
            if len(colours := own.get("colours", ())) == count and set(colours) - {"gray", "undefined"}:
                raster.colorinterp = [rasterio.enums.ColorInterp[colour] for colour in colours]
            if place and place.pixel_is_point:
                raster.update_tags(AREA_OR_POINT="Point")
            for band, tags, unit in zip(raster.indexes, own.get("bands", ()), own.get("units", ()), strict=False):
                raster.update_tags(band, **tags)
                raster.set_band_unit(band, unit or "")
            for band, name in zip(raster.indexes, meta.get("channel_names", ()), strict=False):
                raster.set_band_description(band, name)
            unit = {"wavelength_units": meta["wavelength_unit"]} if meta.get("wavelength_unit") else {}
            for band, wavelength in zip(raster.indexes, meta.get("wavelengths", ()), strict=False):
                raster.update_tags(band, wavelength=wavelength, **unit)
            if "gains" in meta and len(meta["gains"][0]) == count:
                raster.scales, raster.offsets = gains(image)
        with tifffile.TiffFile(io.BytesIO(memory.read())) as file:
            return raw_tags(file.pages.first, codes)


def _geolocation(tags: Mapping[str, str], image: Image) -> dict[str, str]:
    """Where the arrays of latitude and longitude lie in the image, in pixels from its corner."""
    axes = {f"{name}_{part}": axis for name, axis in (("PIXEL", "X"), ("LINE", "Y")) for part in ("OFFSET", "STEP")}
    moved = {key: repr(image.grid.count(axis, float(tags[key]))) for key, axis in axes.items() if key in tags}
    return {**tags, **(moved if image.grid else {})}


def raw_tags(page: Any, codes: tuple[int, ...]) -> dict[int, tuple[int, Any]]:
    """The type and value of those of a page's tags that it has. tifffile gives a lone number bare."""
    tags = [page.tags[code] for code in codes if code in page.tags]
    return {t.code: (int(t.dtype), t.value if isinstance(t.value, str) else np.ravel(t.value).tolist()) for t in tags}


def _options(place: Place | None) -> dict[str, Any]:
    if place is None:
        return {}
    crs = CRS.from_wkt(place.crs) if place.crs else CRS()
    if place.points:
        return {"crs": crs, "gcps": [GroundControlPoint(*point) for point in place.points]}
    return {"crs": crs or None, "transform": place.transform and rasterio.Affine(*place.transform)}


def from_envi(fields: str) -> dict[str, Any]:
    """`geo` and `rpc`, as far as GDAL understands these lines of a header."""
    with tempfile.TemporaryDirectory() as folder, _gdal():
        start = "ENVI\nsamples = 2\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"
        Path(folder, "one.hdr").write_bytes((start + fields).encode())
        Path(folder, "one.img").write_bytes(bytes(2))
        try:
            with rasterio.open(Path(folder, "one.img"), driver="ENVI") as raster:
                found = _position(raster)
        except (rasterio.errors.RasterioError, ValueError):
            return {}
        if "geo" in found and found["geo"].points:  # ENVI's are always latitudes and longitudes.
            found["geo"] = replace(found["geo"], crs=CRS.from_epsg(4326).to_wkt())
        return found


def to_envi(image: Image) -> tuple[str, set[str]]:
    """Lines for a header, and which of `geo` and `rpc` they hold. ENVI has no way to state a shear."""
    place, rpc = current(image)
    text, written = "", set()
    if place and place.points and place.crs:
        from rasterio import warp

        rows, columns, xs, ys, _ = np.transpose(place.points)
        with _gdal():
            longitudes, latitudes = warp.transform(CRS.from_wkt(place.crs), CRS.from_epsg(4326), xs, ys)
        table = np.transpose([columns + 1, rows + 1, latitudes, longitudes])
        text, written = f"geo points = {{{', '.join(map(str, table.ravel()))}}}\n", {"geo"}
    elif place and place.transform:
        with tempfile.TemporaryDirectory() as folder, _gdal():
            rasterio.open(Path(folder, "one.img"), "w", "ENVI", 2, 1, 1, dtype="uint8", **_options(place)).close()
            lines = Path(folder, "one.hdr").read_text("utf-8").splitlines(keepends=True)
        wanted = "".join(line for line in lines if line.startswith(("map info", "projection info", "coordinate sys")))
        again, size = from_envi(wanted).get("geo"), np.abs(place.transform)[[0, 1, 3, 4]].max()
        if again and again.transform and np.allclose(again.transform, place.transform, 1e-9, 1e-7 * size):
            text, written = wanted, {"geo"}
    if rpc:
        numbers = [rpc[key] for key in _RPC_NUMBERS] + [value for key in _RPC_LISTS for value in rpc[key]]
        text, written = f"{text}rpc info = {{{', '.join(map(str, numbers))}, 0, 0, 0}}\n", written | {"rpc"}
    return text, written


def write_world_file(path: Path, image: Image) -> set[str]:
    """Put the position beside a picture, as its input had it. Gives what was written."""
    place, (source, taken) = current(image)[0], image.meta["_beside"]
    world = paths.world_files(path)[0]
    if not (place and place.transform) or (world.name in taken and path.name != source):  # It may be the input's.
        return set()
    a, b, c, d, e, f = place.transform
    numbers = (a, d, b, e, c + (a + b) / 2, f + (d + e) / 2)  # A world file places the first pixel's centre.
    atomic.write_bytes(world, "".join(f"{number!r}\n" for number in numbers).encode())
    if place.crs:
        atomic.write_bytes(f"{path}.aux.xml", f"<PAMDataset><SRS>{escape(place.crs)}</SRS></PAMDataset>\n".encode())
    return {"geo"}
