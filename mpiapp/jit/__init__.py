"""Compile with numba, and keep the machine code between runs.

`linking` and `references` make the compilation of a kernel faster.

Numba's own cache has two weaknesses. It notices edits only in the file of the cached function,
not in the functions that it calls. And two ranks that compile different signatures at once can
choose the same file name. So each signature gets a folder of its own, under a hash of all kernel
source files, the compiler's version and the CPU.
"""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.codegen import get_host_cpu_features

from mpiapp.errors import InputError
from mpiapp.jit.linking import HelperCompiler, KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Options for functions that allocate no arrays and are called only from compiled code. They turn
# off numba's reference counting, which would take longer than an attempted hop.
LEAN = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": HelperCompiler,
}
# Options for functions that Python calls.
KERNEL = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": KernelCompiler}

_compiling_seconds = 0.0


def require_compiler() -> None:
    """Refuse to simulate if numba's compiler has been switched off."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but mpiapp's kernels cannot run without numba's compiler. "
            "Use `unset NUMBA_DISABLE_JIT` and start again."
        )


def computing_seconds() -> float:
    """The processor time of this process, without what it spent to compile or load kernels."""
    return time.process_time() - _compiling_seconds


def inline(function: Function) -> Function:
    """Compile a helper that only compiled code can call, and always inline it there."""
    return cast(Function, numba.njit(forceinline=True, **LEAN)(function))


def subroutine(function: Function) -> Function:
    """Like `inline`, but the compiler decides whether to inline the helper."""
    return cast(Function, numba.njit(**LEAN)(function))


def cpu_features() -> str:
    """The features that numba compiles for, such as ``+avx2,-avx512f``."""
    chosen = numba.config.CPU_FEATURES
    return str(get_host_cpu_features() if chosen is None else chosen)


def cached(function: Function, variant: str = "", **options: object) -> Function:
    """Wrap `function` so that its first call compiles it, or loads it from the cache on disk.

    Always call the result with the same argument types. For other types, use another `variant`.
    """
    name = f"{function.__name__}-{variant}".rstrip("-")
    compiled: Any = None

    def call(*args: object) -> object:
        global _compiling_seconds
        nonlocal compiled
        if compiled is None:
            require_compiler()
            began = time.process_time()
            signature = tuple(numba.typeof(arg) for arg in args)
            compiled = _compile(function, signature, name, KERNEL | options)
            _compiling_seconds += time.process_time() - began
        return compiled(*args)

    return cast(Function, call)


def _compile(function: Any, signature: Any, name: str, options: dict[str, object]) -> Any:
    folder = _writable_folder(name)
    if folder is not None:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
            dispatcher.compile(signature)
        except numba.core.errors.NumbaError:
            raise
        except Exception:
            # A damaged file or a full disk can raise nearly anything. Empty the folder, and
            # compile without the cache below.
            _discard(folder)
        else:
            return dispatcher
        finally:
            numba.config.CACHE_DIR = previous
    dispatcher = numba.njit(**options)(function)
    dispatcher.compile(signature)
    return dispatcher


def _writable_folder(name: str) -> Path | None:
    try:
        root = os.environ.get("MPIAPP_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mpiapp"
        )
        folder = Path(root).absolute() / _fingerprint() / name
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def _discard(folder: Path) -> None:
    try:
        for path in folder.rglob("*.nb[ic]"):
            path.unlink(missing_ok=True)
    except OSError:
        pass


@cache
def _fingerprint() -> str:
    cpu = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    checks = numba.config.BOUNDSCHECK
    digest = hashlib.sha256(
        f"{sys.version} {numba.__version__} {cpu} {cpu_features()} {checks}".encode()
    )
    package = Path(__file__).parents[1]
    for pattern in ("jit/*.py", "engine/**/*.py", "physics/**/*.py"):
        for path in sorted(package.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
