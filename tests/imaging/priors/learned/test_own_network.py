"""`--network`: small ONNX files whose answers are known in closed form."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

ANY = [1, "channels", "rows", "columns"]


def save(path, nodes, inputs, constants=None, kind=TensorProto.FLOAT):
    graph = helper.make_graph(
        [helper.make_node(*node) for node in nodes],
        "test",
        [helper.make_tensor_value_info(name, kind, shape) for name, shape in inputs.items()],
        [helper.make_tensor_value_info("y", kind, None)],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in (constants or {}).items()],
    )
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), path)


@pytest.mark.parametrize("level", [[], [1], [1, 1, 1, 1], [1, 1, "rows", "columns"]])
@pytest.mark.parametrize(("channels", "colour"), [("channels", True), (1, True), (3, False)])
def test_the_network_gets_the_picture_and_the_level(fairpd, scene, level, channels, colour):
    picture = np.dstack([scene, scene / 2, 1 - scene]) if colour else scene
    np.save("in.npy", picture)
    save("own.onnx", [("Sub", ["x", "s"], ["y"])], {"x": [1, channels, "rows", "columns"], "s": level})
    summary = fairpd.summary("denoise in.npy -o out.npy --network own.onnx --sigma 0.05 --strength 2")
    assert summary["prior"] == "learned"
    np.testing.assert_allclose(np.load("out.npy"), picture - 0.1, atol=1e-6)


def test_the_level_may_be_a_last_channel(fairpd, scene):
    np.save("in.npy", scene)
    weights = {"w": np.float32([1, -1]).reshape(1, 2, 1, 1)}
    save("own.onnx", [("Conv", ["x", "w"], ["y"])], {"x": [1, 2, "rows", "columns"]}, weights)
    fairpd("denoise in.npy -o out.npy --network own.onnx --sigma 0.05")
    np.testing.assert_allclose(np.load("out.npy"), scene - 0.05, atol=1e-6)


SAME = [("Identity", ["x"], ["y"])]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((SAME, {"x": [1, 3, 224, 224]}), "fixed at 224×224"),
        ((SAME, {"x": [1, 10]}), "shape [1, 10]"),
        ((SAME, {"x": [1, "rows", "columns", 3]}), "channels last"),
        ((SAME, {"x": ANY}, None, TensorProto.UINT8), "not floating-point"),
        ((SAME, {"x": ANY, "a": [1], "b": [1]}), "3 inputs"),
        (([("GlobalAveragePool", ["x"], ["y"])], {"x": ANY}), "returns (1, 3, 1, 1)"),
        (([("Sub", ["x", "x"], ["y"])], {"x": ANY}), "not the noise"),
        (([("Div", ["x", "zero"], ["y"])], {"x": ANY}, {"zero": np.float32(0)}), "not finite"),
        (([("Add", ["x", "s"], ["y"])], {"x": ANY, "s": [1, 5]}), "it fails on"),
    ],
)
def test_a_network_that_does_not_fit_is_refused_with_the_reason(fairpd, scene, arguments, words):
    np.save("in.npy", scene)
    save("own.onnx", *arguments)
    fairpd.refuses("denoise in.npy -o out.npy --network own.onnx", "own.onnx", words)


def test_other_files_and_other_priors_are_refused(fairpd, scene):
    np.save("in.npy", scene)
    fairpd.refuses("denoise in.npy -o out.npy --network in.npy", "not an ONNX network")
    fairpd.refuses("denoise in.npy -o out.npy --network absent.onnx", "absent.onnx")
    fairpd.refuses("denoise in.npy -o out.npy --network in.npy --prior tv", "learned", "tv")
