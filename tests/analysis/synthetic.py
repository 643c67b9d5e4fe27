"""Data with a known exponent."""

from dataclasses import replace

import numpy as np
from scipy.stats import binom

from mpiapp.data.clock import Clock
from mpiapp.data.ensemble import Description, tables_of
from mpiapp.job.build.scan import expand

SIZES = 100 * 2 ** np.arange(6)


def no_correction(size):
    return 1.0


def zrp_correction(size):
    """As strong as the driven ZRP's, whose ``tau / L**2`` is 2.5 times its limit at 100 sites."""
    return 1 + 150 / size


def scatter(rng, trajectories, shared=0.0):
    """Factors of mean 1 that scatter by about 60 %, and by `shared` more from pack to pack."""
    common = rng.lognormal(-(shared**2) / 2, shared, trajectories // 32)
    return rng.gamma(3, 1 / 3, trajectories) * np.repeat(common, 32)


def passages(rng, correction=no_correction, trajectories=512, shared=0.0, sizes=SIZES, delta=2.0):
    return [0.02 * n**delta * correction(n) * scatter(rng, trajectories, shared) for n in sizes]


def wide_packs(rng, packs, lanes=128, ratio=1.2):
    """Factors of mean 1 and variance 1/3, correlated inside each pack.

    The variance of a pack's mean is `ratio` times that of independent trajectories, from 1 up to
    `lanes`, where all lanes of a pack are equal.
    """
    shared = (ratio - 1) / (lanes - 1) / 3
    own = (1 / 3 - shared) / (1 + shared)

    def factors(variance, shape):
        return rng.gamma(1 / variance, variance, shape) if variance else np.ones(shape)

    return (factors(shared, (packs, 1)) * factors(own, (packs, lanes))).ravel()


def merged_packs(rng, packs, lanes=128, distinct=8):
    """Like `wide_packs`, but the lanes of a pack have merged into a few `distinct` trajectories."""
    values = rng.gamma(3, 1 / 3, (packs, distinct))
    return np.take_along_axis(values, rng.integers(distinct, size=(packs, lanes)), 1).ravel()


def grid(low, high, per_decade=10):
    """As the real one: shared by all sizes, so that it is not itself a power of the size."""
    first, last = np.floor(per_decade * np.log10([low, high]))
    return 10 ** (np.arange(first, last + 1) / per_decade)


def growth(own_times):
    """The times and curves of droplets that grow as a square root until each one's own time."""
    times = [grid(0.02 * own.mean(), 4 * own.mean()) for own in own_times]
    pairs = zip(times, own_times, strict=True)
    return times, [np.sqrt(np.minimum(time / own[:, None], 1)) for time, own in pairs]


def hump(time, peak):
    """Rises steeply to 1 at `peak`, and then falls as ``time**-0.5``."""
    ratio = np.maximum(time / peak, 1e-9)
    return np.exp(0.5 - 0.5 / ratio) / np.sqrt(ratio)


def assert_coverage(estimates, truth, at_least):
    covered = count_covered(estimates, truth)
    assert covered >= at_least * len(estimates), f"{covered} of {len(estimates)}"


def assert_no_coverage(estimates, truth, at_least):
    """Not only below `at_least`, but so far below that chance cannot be the reason."""
    assert binom.cdf(count_covered(estimates, truth), len(estimates), at_least) < 1e-4


def count_covered(estimates, truth):
    return sum(abs(found.delta - truth) < 2 * found.delta_error for found in estimates)


def ensemble(sites, seed=0, delta=2.0, **keys):
    """A ZRP ensemble that condenses at ``0.02 M**delta``, and nucleates at ``threshold**2``.

    As in a real one, a trajectory depends on its stream and its index alone.
    """
    scan = {"model": "zrp", "density": 1, "p_left": 1, "trajectories": 256, "sites": sites}
    (spec,) = expand(scan | {"samples_per_decade": 10} | keys, seed)
    count, excess = spec.trajectories, spec.system.excess
    typical = 0.02 * spec.system.particles**delta
    own = typical * np.random.default_rng(int(spec.stream_key, 16)).gamma(3, 1 / 3, count)
    time = Clock.of(spec).time
    time = time[time < 5 * typical] if spec.sampling.until_condensed else time
    data = tables_of(spec, len(time))
    grown = np.sqrt(np.minimum(time / own[:, None], 1))
    first_passage = own[:, None] * (data["passage_mass"] / excess) ** 2
    rng = np.random.default_rng([seed, sites])

    def counts(masses, rows, each):
        expected = 0.5 * excess / masses * hump(time[:, None], masses**2)
        return rng.poisson(each * expected, (rows, *expected.shape))

    ladder = counts(data["ladder_mass"], count // 32, 32)
    large = (grown > 0.25) * 1 + ((grown > 0.3) & (grown < 0.75))
    ladder[:, :, 8] = large.reshape(-1, 32, len(time)).sum(axis=1)
    data |= {
        "samples": np.full(count, len(time)),
        "largest": np.rint(excess * grown),
        "droplets": counts(data["thresholds"], count, 1),
        "ladder": ladder,
        "first_passage": np.where(first_passage <= time[-1], first_passage, np.nan),
    }
    return Description.of(spec).ensemble(spec.batches, spec.batches, data)


def altered(original, **datasets):
    return replace(original, datasets=original.datasets | datasets)


def says(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)
