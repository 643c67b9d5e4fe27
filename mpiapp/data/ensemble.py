"""An ensemble's data, as `simulate` and `load` return it and as the analysis reads it."""

from dataclasses import dataclass, field
from typing import Protocol

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.physics.system import excess_of


class Datasets(Protocol):
    """Gives arrays by name: a dict, or a reader that fetches them from a file when asked."""

    def __getitem__(self, name: str, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Ensemble:
    """``N`` trajectories in ``B = N / 32`` batches, sampled at ``T`` times."""

    model: str
    parameters: dict[str, float]
    formulas: dict[str, str]
    """A custom model's ``rate``, or its ``p`` and ``K``; empty otherwise."""
    sites: int
    particles: int
    density: float
    p_left: float
    initial: str
    engine: str
    seed: int
    u_max: float
    critical_density: float
    pack_size: int
    until_condensed: bool
    threshold_names: tuple[str, ...]
    trajectories: int
    requested_trajectories: int
    """More than `trajectories` while a run is unfinished."""
    key: str
    stream_key: str
    """Ensembles that share it hold the same trajectories, index by index."""
    datasets: Datasets = field(repr=False)

    @property
    def excess(self) -> float:
        """``M - rho_c L``, or 0 where nothing condenses."""
        return excess_of(self.particles, self.sites, self.critical_density)

    @property
    def preliminary(self) -> bool:
        return self.trajectories < self.requested_trajectories

    @property
    def time(self) -> Floats:
        """``(T,)``: the physical time of each sample, from 0."""
        return self.datasets["time"]

    @property
    def samples(self) -> Integers:
        """``(N,)``: how many samples each trajectory has; entries past that are 0."""
        return self.datasets["samples"]

    @property
    def largest(self) -> Integers:
        """``(N, T)``: the mass of the largest droplet."""
        return self.datasets["largest"]

    @property
    def thresholds(self) -> Floats:
        """``(K,)``: the masses that `threshold_names` name."""
        return self.datasets["thresholds"]

    @property
    def droplets(self) -> Integers:
        """``(N, T, K)``: droplets of at least each threshold."""
        return self.datasets["droplets"]

    @property
    def passage_mass(self) -> Floats:
        """``(F,)``: the first-passage levels in particles, ascending."""
        return self.datasets["passage_mass"]

    @property
    def first_passage(self) -> Floats:
        """``(N, F)``: physical time, NaN if not reached."""
        return self.datasets["first_passage"]

    @property
    def snapshots(self) -> Integers:
        """``(S, T, L)``: the configurations of the first ``S`` trajectories."""
        return self.datasets["snapshots"]

    @property
    def ladder_mass(self) -> Floats:
        """``(R,)``: ``excess * 2**(-k/4)``, or ``M * 2**(-k/4)`` where there is no excess."""
        return self.datasets["ladder_mass"]

    @property
    def ladder(self) -> Integers:
        """``(B, T, R)``: droplets of at least each ladder mass, summed over each batch."""
        return self.datasets["ladder"]

    @property
    def final_mass(self) -> Integers:
        """``(N,)``: the mass of the largest droplet when the trajectory stopped."""
        return self.datasets["final_mass"]

    @property
    def final_width(self) -> Integers:
        """``(N,)``: the sites that this droplet covered."""
        return self.datasets["final_width"]

    @property
    def final_profile(self) -> Floats:
        """``(B, 32)``: its shape, scaled to unit width and unit area; each batch's mean."""
        return self.datasets["final_profile"]

    @property
    def log_site(self) -> Floats:
        """``(M,)``: ``log(p(m - 1) / p(m))`` from ``m = 1``; with `log_bond`, the whole model."""
        return self.datasets["log_site"]

    @property
    def log_bond(self) -> Floats:
        """``(M,)``: ``log(K(x - 1) / K(x))`` from ``x = 1``."""
        return self.datasets["log_bond"]
