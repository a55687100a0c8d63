"""A run sends nothing, and writes nothing but its results and fairpd's own cache."""

import os
import subprocess
import sys

import numpy as np

# The hook sees every connection that Python makes. ONNX Runtime's uploader is native, and shows by the files it keeps.
PROGRAM = """
import sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        raise SystemExit(f"{event} {arguments}")

sys.addaudithook(refuse)
from fairpd_cli.cli import main
main("denoise in.npy -o out.fits --prior learned --sigma 0.04 --log log.csv --report page.html".split())
"""


def environment(**changes):
    cleared = ("ORT_DISABLE_TELEMETRY", "MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "CI")
    return {name: value for name, value in os.environ.items() if name not in cleared} | changes


def test_a_run_with_a_network_and_a_report_leaves_only_our_cache_in_the_home(tmp_path, noisy):
    np.save(tmp_path / "in.npy", noisy)
    home = tmp_path / "home"
    home.mkdir()
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment(HOME=str(home)), check=True)
    assert (tmp_path / "page.html").exists()
    left = {path.relative_to(home).as_posix() for path in home.rglob("*")} - {".cache"}
    assert {name for name in left if not name.startswith((".cache/fairpd", ".cache/numba"))} == set()


def test_importing_the_package_turns_telemetry_off_unless_the_user_has_chosen():
    command = [sys.executable, "-c", "import os, fairpd_cli; print(os.environ['ORT_DISABLE_TELEMETRY'])"]
    assert subprocess.check_output(command, env=environment(), text=True).strip() == "1"
    assert subprocess.check_output(command, env=environment(ORT_DISABLE_TELEMETRY="0"), text=True).strip() == "0"
