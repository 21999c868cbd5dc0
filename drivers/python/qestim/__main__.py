"""`python -m qestim` is the `qestim` command that belongs to this package."""

import os
import sys
import sysconfig
from pathlib import Path
from typing import NoReturn

from . import _core


def _program() -> Path | None:
    package = Path(_core.__file__).parent
    folders = [
        package.parent / "bin",  # After pip install --target.
        package.parent.parent,  # In a build folder.
    ]
    for scheme in (sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user")):
        if package.parent == Path(sysconfig.get_path("platlib", scheme)):
            folders.append(Path(sysconfig.get_path("scripts", scheme)))
    return next((folder / "qestim" for folder in folders if (folder / "qestim").is_file()), None)


def main() -> NoReturn:
    """Replaces this process by the program, so that signals and exit codes are the program's."""
    program = _program()
    if program is None:
        sys.exit("the qestim program is not installed beside this package; reinstall qestim")
    os.execv(program, ["qestim", *sys.argv[1:]])


if __name__ == "__main__":
    main()
