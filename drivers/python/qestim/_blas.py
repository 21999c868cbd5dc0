"""Loads the engine so that its OpenBLAS cannot hang under `ulimit -v` or `ulimit -d`.

OpenBLAS starts a thread for each core as it is loaded. Each maps a buffer, and spins for ever if
there is no room for that. The engine starts those that are asked for, where it finds room.
"""

import importlib
import os
import resource

# An OpenBLAS with OpenMP reads only the second.
_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


def _load_with_one_thread() -> None:
    # NumPy may share the library, and then its threads are not ours to choose.
    importlib.import_module("numpy")
    asked = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    try:
        importlib.import_module("qestim._core")
    finally:
        for name in _VARIABLES:
            del os.environ[name]
        os.environ.update(asked)


_LIMITS = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
if any(resource.getrlimit(limit)[0] != resource.RLIM_INFINITY for limit in _LIMITS):
    _load_with_one_thread()
importlib.import_module("qestim._core").reserve_blas_buffers()
