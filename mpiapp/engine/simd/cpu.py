"""The instruction set that the kernels are compiled for."""

from mpiapp.jit import cpu_features


def vector_width() -> str:
    """Return ``AVX-512``, ``AVX2`` or ``generic``. It changes the speed, but never a result."""
    features = cpu_features().split(",")
    if "+avx512bw" in features:
        return "AVX-512"
    return "AVX2" if "+avx2" in features else "generic"
