"""Images that are read and written a box at a time, by any number of processes."""

from fairpd_cli.io.windows.base import Box, Windowed
from fairpd_cli.io.windows.readers import open_input
from fairpd_cli.io.windows.writers import finish_output, open_output

__all__ = ["Box", "Windowed", "finish_output", "open_input", "open_output"]
