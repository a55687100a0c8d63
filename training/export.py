"""Between PyTorch and ONNX. python -m training.export CHECKPOINT FOLDER writes the weights of a run so far."""

import argparse
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from onnx import helper, numpy_helper

from training.estimator import Estimator, White
from training.kinds import KINDS, Trainable
from training.model import EVIDENCE, Remover, Survey

_HALF, _FLOAT = ".half", onnx.TensorProto.FLOAT
_MAPS = {"image", "evidence"}


def files_of(network: Trainable, folder: Path) -> dict[Path, Any]:
    """The ONNX files of a network, with the module in each. The estimator has two."""
    parts = dict(network.named_children()) if isinstance(network, Estimator) else {network.kind: network}
    if isinstance(network, White):
        parts = {network.kind: network.remover}
    return {folder / f"{name}.onnx": part for name, part in parts.items()}


def export(network: Trainable, folder: Path) -> None:
    for path, part in files_of(network, folder).items():
        _write(part, path)


def _write(network: Any, path: Path) -> None:
    """Write ONNX with the weights under their own names, in half precision. They are widened when it is loaded."""
    file, inputs = io.BytesIO(), {name: torch.zeros(shape) for name, shape in network.inputs.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # this exporter is the older one, which needs no further package
        torch.onnx.export(
            network,
            tuple(inputs.values()),
            file,
            input_names=list(inputs),
            output_names=list(getattr(network, "outputs", None) or [network.output]),
            dynamic_axes={name: {2: f"{name} rows", 3: f"{name} columns"} for name in inputs.keys() & _MAPS},
            opset_version=17,
            do_constant_folding=False,
            dynamo=False,
        )
    model = onnx.load_from_string(file.getvalue())
    for node in model.graph.node:
        node.doc_string = ""  # it names the exporting machine's files
    if isinstance(network, Remover):
        _name_shapes(model)
    if isinstance(network, Survey):
        model.graph.output[0].type.tensor_type.shape.dim[1].dim_value = EVIDENCE
    for weight in model.graph.initializer:
        name = weight.name
        weight.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(weight).astype(np.float16), name + _HALF))
        model.graph.node.insert(0, helper.make_node("Cast", [name + _HALF], [name], to=_FLOAT))
    onnx.checker.check_model(model)
    onnx.save(model, path)


def _name_shapes(model: onnx.ModelProto) -> None:
    """State which tensors have equal sides. ONNX Runtime then adds within a convolution, in its own layout."""
    cells = {"rows": 37, "columns": 41}  # primes, so that a side shows what multiple it is
    sized = onnx.ModelProto()
    sized.CopyFrom(model)
    feed = {name: np.ones(shape, np.float32) for name, shape in Remover.inputs.items()}
    for name, side in ("image", 8), ("evidence", 1):
        feed[name] = np.ones((*feed[name].shape[:2], *(side * count for count in cells.values())), np.float32)
    names = [name for node in model.graph.node for name in node.output]
    del sized.graph.output[:]
    sized.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    onnxruntime.set_default_logger_severity(4)
    values = onnxruntime.InferenceSession(sized.SerializeToString()).run(names, feed)
    for name, value in zip(names, values, strict=True):
        if value.ndim == 4 and name not in Remover.outputs and not value.shape[2] % cells["rows"]:
            sides = (f"{size // n} {axis}" for size, (axis, n) in zip(value.shape[2:], cells.items(), strict=True))
            model.graph.value_info.append(helper.make_tensor_value_info(name, _FLOAT, [*value.shape[:2], *sides]))


def load_weights(network: Trainable, folder: Path) -> None:
    """Take the weights of the files that `export` wrote."""
    for path, part in files_of(network, folder).items():
        tensors = onnx.load(path, load_external_data=False).graph.initializer
        stored = {weight.name.removesuffix(_HALF): weight for weight in tensors if weight.name.endswith(_HALF)}
        part.load_state_dict({name: torch.tensor(numpy_helper.to_array(weight)) for name, weight in stored.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    saved = torch.load(arguments.checkpoint)
    network, average = KINDS[saved["kind"]](), saved["average"]
    network.load_state_dict({name: average[f"module.{name}"] for name in network.state_dict()})
    export(network, arguments.folder)


if __name__ == "__main__":
    main()
