"""The ``dtour`` command, run in this process."""

import contextlib
import io
import sys
from typing import NamedTuple
from unittest import mock

from dtour.cli.main import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


def dtour(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["dtour", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return Run(status, out.getvalue(), err.getvalue())


def refusal(*arguments):
    """The one line with which a command fails."""
    run = dtour(*arguments)
    assert run.status == 1
    (line,) = run.err.splitlines()
    return line
