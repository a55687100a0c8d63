"""Small MRI scans, made with NumPy alone."""

import h5py
import numpy as np
from skimage.data import shepp_logan_phantom
from skimage.transform import resize


def phantom(rows=64, columns=56):
    return resize(shepp_logan_phantom(), (rows, columns), anti_aliasing=True)


def sensitivities(shape, coils=6):
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    turns = np.arange(coils)[:, None, None] * 2 * np.pi / coils
    along = x * np.cos(turns) + y * np.sin(turns)
    maps = np.exp(1.5 * along + 1j * (turns + along + 0.5 * x))
    return maps / np.linalg.norm(maps, axis=0)


def fft(image, axes=(-2, -1)):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def rss(kspace, axes=(-2, -1)):
    return np.linalg.norm(fft(kspace.conj(), axes), axis=0)


def noise(shape, sigma, seed=0):
    return sigma * (np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j])


def scan(image, sigma=0.002, coils=6):
    return (fft(sensitivities(image.shape, coils) * image) + noise((coils, *image.shape), sigma)).astype(np.complex64)


def lines(count, step=3, middle=16):
    offsets = np.arange(count) - count // 2
    return (offsets % step == 0) | (np.abs(offsets + 0.5) < middle / 2)


def psnr(picture, truth):
    return -10 * np.log10(np.mean((picture - truth) ** 2) / truth.max() ** 2)


def save_cfl(path, array):
    path.with_suffix(".hdr").write_text("# Dimensions\n" + " ".join(map(str, array.shape)) + " \n# Command\nx\n")
    path.write_bytes(array.astype(np.complex64).tobytes(order="F"))
    return path


def xml(encoded, wanted=None, trajectory="cartesian", centre=None, mode="embedded", pixel=2.0, lengths=None):
    """Sizes are (readout, phase, depth)."""

    def space(name, sizes, field):
        matrix, view = ("".join(f"<{a}>{n}</{a}>" for a, n in zip("xyz", one, strict=True)) for one in (sizes, field))
        return f"<{name}><matrixSize>{matrix}</matrixSize><fieldOfView_mm>{view}</fieldOfView_mm></{name}>"

    wanted = wanted or encoded
    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
        + space("encodedSpace", encoded, [pixel * n for n in encoded])
        + space("reconSpace", wanted, lengths or [pixel * n for n in wanted])
        + f"<encodingLimits><kspace_encoding_step_1><center>{centre or encoded[1] // 2}</center>"
        + f"</kspace_encoding_step_1></encodingLimits><trajectory>{trajectory}</trajectory>"
        + f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging></encoding></ismrmrdHeader>"
    )


_COUNTERS = "kspace_encode_step_1 kspace_encode_step_2 average slice contrast phase repetition set segment"
_COUNTS = "number_of_samples active_channels discard_pre discard_post center_sample encoding_space_ref"
_HEAD = [
    ("flags", "<u8"),
    *((name, "<u2") for name in [*_COUNTS.split(), "trajectory_dimensions"]),
    *((name, "<f4", (3,)) for name in ("position", "read_dir", "phase_dir", "slice_dir")),
    ("idx", [(name, "<u2") for name in _COUNTERS.split()]),
]


def readouts(kspace, taken=None, **fields):
    """One for each row of (coil, phase, readout) that was taken."""
    rows = range(kspace.shape[1]) if taken is None else np.flatnonzero(taken)
    return [(kspace[:, row], {"kspace_encode_step_1": row, **fields}) for row in rows]


def save_ismrmrd(path, header, acquisitions):
    floats = h5py.vlen_dtype(np.float32)
    records = np.zeros(len(acquisitions), [("head", _HEAD), ("traj", floats), ("data", floats)])
    for record, (values, fields) in zip(records, acquisitions, strict=True):
        head, (coils, samples) = record["head"], values.shape
        usual = {"active_channels": coils, "number_of_samples": samples, "center_sample": samples // 2}
        usual |= dict(zip(("read_dir", "phase_dir", "slice_dir"), np.eye(3), strict=True))
        for key, value in (usual | fields).items():
            if key == "flag":
                head["flags"] = 1 << (value - 1)
            else:
                (head["idx"] if key in _COUNTERS.split() else head)[key] = value
        record["traj"], record["data"] = np.zeros(0, "f4"), np.ascontiguousarray(values, "c8").view("f4").ravel()
    with h5py.File(path, "w") as file:
        file["dataset/data"] = records
        file.create_dataset("dataset/xml", data=[header], dtype=h5py.string_dtype())
    return path
