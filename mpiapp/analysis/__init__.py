"""Estimate exponents and averages, with errors, from a run's arrays. This needs no MPI."""

from mpiapp.analysis.pipeline import analyze
from mpiapp.analysis.stats.crossings import collapse
from mpiapp.analysis.stats.peaks import collapse_peaks
from mpiapp.analysis.stats.power_law import fit_power_law
from mpiapp.analysis.study import Study

__all__ = ["Study", "analyze", "collapse", "collapse_peaks", "fit_power_law"]
