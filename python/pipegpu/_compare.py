"""The pipegpu-compare command, whose program stays beside the plugin that it is linked to."""

import os
import sys

from ._plugin import FOLDER


def main() -> None:
    program = FOLDER / "bin" / "pipegpu-compare"
    os.execv(program, [str(program), *sys.argv[1:]])
