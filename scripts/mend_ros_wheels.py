"""Point the ROS wheels' CMake exports at this environment's Python and NumPy headers.

The wheels name the folders of the machine that built them, and CMake refuses a missing folder.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

BUILDERS_FOLDERS = re.compile(r'"/opt/python/[^"]*/numpy/[^"]*"')


def main() -> None:
    """Rewrite every export that needs it. Running this again changes nothing."""
    ours = f'"{sysconfig.get_path("include")};{np.get_include()}"'
    for export in Path(sys.prefix).glob("share/*/cmake/*Export.cmake"):
        text, count = BUILDERS_FOLDERS.subn(lambda _: ours, export.read_text())
        if count:
            scratch = export.with_suffix(".tmp")
            scratch.write_text(text)
            scratch.replace(export)


if __name__ == "__main__":
    main()
