"""Run a command in a process forked from one that has imported everything already, which saves seconds.

Such a process sees one core. The tests of the manual, of make, of interrupts and of `--jobs` start ordinary ones.
"""

import multiprocessing
import os
import sys
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

STREAMS = {1: "stdout", 2: "stderr"}


def run(arguments, cwd):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded"])
    with TemporaryDirectory() as folder:
        child = context.Process(target=_command, args=(arguments, cwd or Path.cwd(), dict(os.environ), Path(folder)))
        child.start()
        child.join()
        said = [Path(folder, name).read_text(encoding="utf-8") for name in STREAMS.values()]
    return CompletedProcess(arguments, child.exitcode, *said)


def _command(arguments, cwd, environment, folder):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    os.sched_getaffinity = lambda _: {0}
    for number, name in STREAMS.items():
        os.dup2(os.open(folder / name, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["epifit", *arguments]
    from epifit.cli import main

    main()
