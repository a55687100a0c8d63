"""The table of defaults is the one that the manual shows."""

import textwrap
from pathlib import Path

PAGE = Path(__file__).resolve().parents[3] / "docs" / "priors.md"


def test_the_manual_repeats_the_table_that_the_command_prints(fairpd):
    table = textwrap.dedent(fairpd("methods").stdout.split("that holds\n")[1])
    assert f"```text\n{table}```" in PAGE.read_text(encoding="utf-8")
