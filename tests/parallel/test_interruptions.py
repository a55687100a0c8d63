import re
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from parallel.helpers import PATIENCE, camera, launch, lines_in, save_pictures, statuses, tree, wait_until

SLOW = "--tol 0 --max-iter 3000"


def stop(process, how):
    """Signal the client alone, and see that its workers go with it."""
    workers = psutil.Process(process.pid).children()
    assert len(workers) == 2
    process.send_signal(how)
    errors = process.communicate(timeout=PATIENCE)[1]

    def gone(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(gone, workers)))
    assert "Traceback" not in errors
    assert process.returncode == (130 if how == signal.SIGINT else -how)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_folder_run_carries_on_to_the_same_files(fairpd, how):
    save_pictures(*(f"in/{index % 3}/{index}.png" for index in range(24)), side=128)
    process = launch(f"denoise in -o out --jobs 2 {SLOW}")
    wait_until(lambda: lines_in("out/.fairpd.jsonl") >= 3, process)
    stop(process, how)
    if how == signal.SIGINT:
        assert {"done", "pending"} == set(statuses().values())
    Path("out/0/.fairpd-0123456789ab-21.png").write_bytes(b"what a kill in the middle of a write leaves")
    fairpd(f"denoise in -o out {SLOW}")
    assert {"done", "skipped"} == set(statuses().values())
    fairpd(f"denoise in -o unbroken {SLOW}")
    assert tree("out") == tree("unbroken")


@pytest.mark.parametrize("name", ["x.tif", "x.ome.zarr"])
def test_a_tiled_run_carries_on_and_shows_no_output_until_then(fairpd, name):
    np.save("in.npy", camera(384, 320))
    line = f"denoise in.npy --tile 64 {SLOW}"
    process = launch(f"{line} -o out/{name} --jobs 2")
    wait_until(lambda: lines_in(f"out/.{name}.unfinished/journal.jsonl") >= 4, process)
    process.send_signal(signal.SIGSTOP)
    assert "Another run" in fairpd(f"{line} -o out/{name}", 2).stderr
    stop(process, signal.SIGKILL)
    assert [path.name for path in Path("out").iterdir()] == [f".{name}.unfinished"]
    done = re.search(r"(\d+) of 30 tiles are done", fairpd(f"{line} -o out/{name}").stderr)
    assert 3 <= int(done[1]) < 30
    fairpd(f"{line} -o unbroken/{name}")
    assert tree("out") == tree("unbroken")


def test_unfinished_work_with_other_settings_is_not_used(fairpd, monkeypatch):
    from fairpd_cli.io import windows

    np.save("in.npy", camera())
    with monkeypatch.context() as patch:
        patch.setattr(windows, "finish_output", lambda *_: open("/dev/full", "wb", 0).write(b"x"))  # noqa: SIM115
        assert "no space" in fairpd("denoise in.npy -o out/x.npy --tile 64 --weight 0.2", 1).stderr
    assert lines_in("out/.x.npy.unfinished/journal.jsonl") == 10
    for folder in ("out", "unbroken"):
        fairpd(f"denoise in.npy -o {folder}/x.npy --tile 64 --weight 0.05")
    assert tree("out") == tree("unbroken")
