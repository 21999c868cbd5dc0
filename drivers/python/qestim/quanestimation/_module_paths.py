"""QuanEstimation's other import paths, as more names for the same modules."""

import sys
from types import ModuleType


def register(package: str) -> ModuleType:
    """Adds a module for each optimiser class, and then repeats every path under `base`, where
    release 0.3 has them. Returns `base`, which is the package itself."""
    root = sys.modules[package]
    for name, value in vars(root).items():
        if name.endswith(("_Copt", "_Sopt", "_Mopt", "_Compopt")):
            folder = value.__module__.rpartition(".")[0]
            sys.modules[f"{folder}.{name}"] = sys.modules[value.__module__]
    for path, module in list(sys.modules.items()):
        if f"{path}.".startswith(f"{package}."):
            sys.modules[f"{package}.base{path.removeprefix(package)}"] = module
    return root
