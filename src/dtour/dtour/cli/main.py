"""The entry point. Whatever a user can fix ends as one line and a non-zero exit."""

import os
import sys

import typer

from dtour.cli import bench, calibrate, check, evaluate, replay, run, train, up
from dtour.errors import DtourError

app = typer.Typer(
    help="Notice when in-hand turning is going wrong, and regrasp.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("run")(run.run)
app.command("eval")(evaluate.evaluate)
app.command("bench")(bench.bench)
app.command("detect")(bench.detect)
app.command("check")(check.check)
app.command("train")(train.train)
app.command("up")(up.up)
app.command("replay")(replay.replay)
app.command("report")(replay.report)
app.command("calibrate")(calibrate.calibrate)


def main() -> None:
    """Run the command line."""
    # The matrices here are small: a second thread only slows them, and changes their last bits.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        app(prog_name="dtour")
    except DtourError as error:
        print(f"dtour: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(1)


if __name__ == "__main__":
    main()
