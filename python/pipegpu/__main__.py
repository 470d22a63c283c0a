"""python -m pipegpu app.py ...: runs a script with the switch on, and the summary at its end."""

from __future__ import annotations

import argparse
import atexit
import os
import runpy
import sys

from . import BACKENDS, Error, _plugin, enable, library_path


def parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m pipegpu",
        description="Runs an unchanged script with pipegpu switched on, and says what ran where.",
        allow_abbrev=False,
    )
    option = parser.add_argument
    option("--backend", choices=BACKENDS, help="where the kernels run (default: auto)")
    option("--threads", type=int, metavar="N", help="a limit on the host's threads")
    option("--replace-pc", action="store_true", help="let pipegpu choose the preconditioner")
    option("--replace-direct", action="store_true", help="and iterate in the place of a costly LU")
    option("--quiet", action="store_true", help="print no summary")
    option("--library", action="store_true", help="print the plugin's path, for -dll_append")
    option("-m", dest="is_module", action="store_true", help="SCRIPT is the name of a module")
    option("command", nargs=argparse.REMAINDER, metavar="SCRIPT [ARGUMENT]", help="what to run")
    arguments = parser.parse_args(words)
    if not arguments.library and not arguments.command:
        parser.error("name a script")
    if arguments.command and not arguments.is_module and not os.path.exists(arguments.command[0]):
        parser.error(f"there is no file {arguments.command[0]}")
    return arguments


def pass_on_plugin_options(words: list[str]) -> None:
    """petsc4py reads no command line unless the script hands it over."""
    for word, following in zip(words, [*words[1:], "-"], strict=False):
        if word.startswith("-") and not word.startswith("--") and "pipegpu_" in word:
            _plugin.set_option(word, None if following.startswith("-") else following)


def report_if_petsc_never_ran() -> None:
    if not _plugin.is_petsc_running() and not _plugin.has_petsc_ended():
        print("pipegpu: nothing was replaced, since the script never started PETSc.")


def run(command: list[str], is_module: bool) -> None:
    """As python itself would."""
    sys.argv = command
    if is_module:
        runpy.run_module(command[0], run_name="__main__", alter_sys=True)
        return
    if not getattr(sys.flags, "safe_path", sys.flags.isolated):
        sys.path[0] = os.path.dirname(os.path.realpath(command[0]))
    runpy.run_path(command[0], run_name="__main__")


def main() -> None:
    arguments = parse(sys.argv[1:])
    if arguments.library:
        print(library_path())
        return
    try:
        enable(
            backend=arguments.backend,
            threads=arguments.threads,
            replace_pc=arguments.replace_pc,
            replace_direct=arguments.replace_direct,
        )
        pass_on_plugin_options(arguments.command[1:])
    except (Error, ValueError) as error:
        sys.exit(f"pipegpu: {error}")
    if not arguments.quiet:
        _plugin.set_option("-pipegpu_summary")
        atexit.register(report_if_petsc_never_ran)
    run(arguments.command, arguments.is_module)


if __name__ == "__main__":
    main()
