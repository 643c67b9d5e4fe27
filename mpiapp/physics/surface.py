from mpiapp.physics.rate_factors import MOST_FOR_PAIRS
from mpiapp.physics.rate_factors import UserRate as Surface

__all__ = ["MOST_FOR_PAIRS", "Surface"]
