"""Turn a trained enlarger into the bundled one: python -m training.eight_bits PICTURES TRAINED.onnx OUT.onnx.

Its blocks become 8-bit convolutions, which ONNX Runtime runs three times as fast as floats. Each channel's range is
measured on training examples. The file keeps the trained weights, and takes the facts when it is opened, so ONNX
Runtime folds them into the weights and rounds those once. Weights get 7 bits, since processors without VNNI add pairs
of products in 16.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper

from fairpd_cli._types import Array
from fairpd_cli.imaging.psf.downsampling import FACTORS
from training.enlarger import DEPTH, FACTS, GAIN, WIDTH, Enlarger
from training.model import OPPONENT
from training.pictures import Pictures

BATCHES = 40
# A channel's range is this multiple of this quantile of its sizes. The loss hardly changes from 1 to 1.3.
HEADROOM, QUANTILE = 1.15, 0.9999
_LARGEST_WEIGHT = 63.0
_SIGNED, _UNSIGNED, _CENTRED = np.uint8(128), np.uint8(0), np.int8(0)  # Zero points: of features, and of weights.


class Graph:
    """`graph.Add(a, b)` appends a node and returns the name of its output. Arrays and numbers become constants."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []

    def __getattr__(self, operator: str) -> Any:
        def node(*inputs: Any, output: str | None = None, **attributes: Any) -> str:
            names = [each if isinstance(each, str) else self._constant(np.asarray(each)) for each in inputs]
            self.nodes.append(helper.make_node(operator, names, [output or f"n{len(self.nodes)}"], **attributes))
            return str(self.nodes[-1].output[0])

        return node

    def _constant(self, array: Array) -> str:
        return self.Constant(value=numpy_helper.from_array(array.astype(np.float32) if array.dtype == float else array))


def ranges(network: Enlarger, pictures: Pictures) -> tuple[Array, list[Array]]:
    """That of each channel: in the features that the blocks add to, and within each block."""
    seen = defaultdict(list)

    def keep(key: object, values: torch.Tensor) -> None:
        seen[key].append(values.transpose(0, 1).flatten(1)[:, ::3].abs().numpy())

    network.blocks[0].register_forward_pre_hook(lambda _, inputs: keep("head", inputs[0]))
    for index, block in enumerate(network.blocks):
        block.register_forward_hook(lambda _, inputs, output, index=index: keep(("sum", index), output))
        block.combine.register_forward_pre_hook(lambda _, inputs, index=index: keep(index, inputs[0]))
    with torch.no_grad():
        for batch in range(BATCHES):
            network.loss(pictures, np.random.default_rng(batch))
    found = {key: HEADROOM * np.quantile(np.hstack(parts), QUANTILE, axis=1) + 1e-2 for key, parts in seen.items()}
    within = [found.pop(index) for index in range(DEPTH)]
    return np.max(list(found.values()), axis=0), within


def _convolution(
    graph: Graph, x: str, zeros: tuple[Any, Any], weight: str, steps: tuple[Array, Array], *bias: str
) -> str:
    """From integers to integers, channels last. `steps` are what one level stands for in each channel, in and out."""
    weight = graph.Div(graph.Mul(weight, steps[0][:, None, None]), steps[1][:, None, None, None])
    unit = graph.Max(graph.Div(graph.ReduceMax(graph.Abs(weight), axes=[1, 2, 3]), _LARGEST_WEIGHT), 1e-6)
    levels = graph.Cast(graph.Round(graph.Div(weight, unit)), to=TensorProto.INT8)
    unit = graph.Reshape(unit, [-1])
    offsets = [
        graph.Cast(graph.Round(graph.Div(each, graph.Mul(unit, steps[1]))), to=TensorProto.INT32) for each in bias
    ]
    operands = (x, 1.0, zeros[0], levels, unit, _CENTRED, 1.0, zeros[1], *offsets)
    return graph.QLinearConv(*operands, pads=[1] * 4, channels_last=1, domain="com.microsoft")


def nodes(network: Enlarger, features: Array, within: list[Array]) -> list[Any]:
    """`Enlarger.forward`, with only the channels of the factor that the facts name."""
    graph, step = Graph(), features / 127
    for name in network.state_dict():
        graph.Cast(f"{name}.half", to=TensorProto.FLOAT, output=name)

    def linear(name: str, x: str) -> str:
        return graph.Add(graph.MatMul(f"{name}.weight", x), f"{name}.bias")

    padded = graph.Pad("image", [0, 0, 2, 2] * 2, mode="edge")
    filters = graph.Sub("head.weight", graph.ReduceMean("head.weight", axes=[2, 3]))
    filters = graph.MatMul((GAIN * OPPONENT.T).numpy(), graph.Reshape(filters, [WIDTH, 3, -1]))
    filters = graph.Reshape(graph.Div(filters, step[:, None, None]), list(network.head.weight.shape))
    x = graph.QuantizeLinear(graph.Transpose(graph.Conv(padded, filters), perm=[0, 2, 3, 1]), 1.0, _SIGNED)
    setting = graph.Relu(linear("setting", "facts"))
    for index, hidden in enumerate(reach / 255 for reach in within):
        tuning = linear(f"blocks.{index}.tuning", setting)
        gain, threshold = graph.Slice(tuning, [0], [WIDTH]), graph.Slice(tuning, [WIDTH], [2 * WIDTH])
        analyse = graph.Mul(f"blocks.{index}.analyse.weight", graph.Reshape(graph.Add(gain, 1.0), [-1, 1, 1, 1]))
        # Clipping at the unsigned zero is the block's relu.
        change = _convolution(graph, x, (_SIGNED, _UNSIGNED), analyse, (step, hidden), graph.Div(threshold, 4.0))
        change = _convolution(graph, change, (_UNSIGNED, _SIGNED), f"blocks.{index}.combine.weight", (hidden, step))
        x = graph.QLinearAdd(x, 1.0, _SIGNED, change, 1.0, _SIGNED, 1.0, _SIGNED, domain="com.microsoft")
    x = graph.Transpose(graph.DequantizeLinear(x, 1.0, _SIGNED), perm=[0, 3, 1, 2])
    ends = np.cumsum([0.0, *(3 * factor**2 for factor in FACTORS)])
    chosen = (graph.MatMul(each[None], graph.Slice("facts", [0], [len(FACTORS)])) for each in (ends[:-1], ends[1:]))
    first, last = (graph.Cast(each, to=TensorProto.INT64) for each in chosen)
    tail = graph.Mul(graph.Slice("tail.weight", first, last), step[:, None, None] / (4 * GAIN))
    cubic = graph.Conv(padded, graph.Slice(network.cubic.numpy(), first, last))
    graph.Add(cubic, graph.Conv(x, tail, pads=[1] * 4), output="large")
    return graph.nodes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="a folder of clean photographs")
    parser.add_argument("trained", type=Path, help="what training wrote, or a file that this wrote")
    parser.add_argument("out", type=Path)
    arguments = parser.parse_args()
    stored = onnx.load(arguments.trained, load_external_data=False).graph.initializer
    weights, network = [weight for weight in stored if weight.name.endswith(".half")], Enlarger()
    network.load_state_dict({w.name.removesuffix(".half"): torch.tensor(numpy_helper.to_array(w)) for w in weights})
    facts = TensorProto(name="facts", data_type=TensorProto.FLOAT, dims=[FACTS], data_location=TensorProto.EXTERNAL)
    facts.external_data.add(key="location", value="facts")
    graph = helper.make_graph(
        nodes(network, *ranges(network, Pictures(arguments.pictures))),
        "enlarger",
        [helper.make_tensor_value_info("image", TensorProto.FLOAT, [1, 3, "rows", "columns"])],
        [helper.make_tensor_value_info("large", TensorProto.FLOAT, [1, "parts", "rows", "columns"])],
        [*weights, facts],
    )
    versions = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
    arguments.out.write_bytes(helper.make_model(graph, opset_imports=versions, ir_version=8).SerializeToString())


if __name__ == "__main__":
    main()
