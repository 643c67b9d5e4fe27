"""For every 16-bit depth, a rule is either right or leaves the lane open."""

import numba
import numpy as np
import pytest

from mpiapp.engine import rules
from mpiapp.engine.stepper import hop_tables
from mpiapp.engine.vector import aligned, bits, load
from tests.engine.cases import custom_rate, pfss, tunable, zrp

DEPTHS = aligned(2**11, np.uint16)
DEPTHS[:] = np.arange(2**16).reshape(-1, 32)


@numba.njit
def verdicts(rule, side, depths, sites, sure, still_open):
    for row in range(len(depths)):
        around = load(sites, 0), load(sites, 1), load(sites, 2)
        masks = rules.decide(rule, side, load(depths, row), around)
        sure[row], still_open[row] = bits(masks[0]), bits(masks[1])


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.505, 0.495), (0.999, 0.001), (1.0, 1.0)])
@pytest.mark.parametrize(
    ("model", "width", "kind"),
    [
        (zrp(5), "AVX2", rules.Hyperbola),
        (zrp(3), "generic", rules.Hyperbola),
        (zrp(5), "AVX-512", rules.SiteTable),
        (zrp(-0.5), "AVX2", rules.SiteTable),
        (custom_rate(), "AVX2", rules.SiteTable),
        (pfss(), "AVX2", rules.Steps),
        (pfss(-1, -0.5), "AVX2", rules.Steps),
        (tunable(0.6, 0.3), "AVX2", rules.PairTable),
    ],
)
def test_rules_bracket_the_threshold(model, width, kind, shares, monkeypatch):
    monkeypatch.setattr(rules, "vector_width", lambda: width)
    particles = 65_000
    rates = model.spec(sites=3, particles=particles, p_left=1, duration=1).system.rates
    rule, (site, bond) = rules.rule_for(rates, shares), hop_tables(rates)
    assert isinstance(rule, kind)
    heights = [*range(36), 47, 48, 207, 208, 223, 224, 255, 256, 4000, 32_768, particles]
    sites, masks, depth = aligned(3, np.uint16), np.zeros((2, 2**11), np.uint32), np.arange(2**16)
    rng = np.random.default_rng(1)
    for m in heights:
        for side, share in enumerate(shares):
            left, right = np.clip(
                m + rng.choice([-999, -16, -1, 0, 1, 15, 17], 2), 0, particles - m
            )
            sites[:] = [[m], [left], [right]]
            verdicts(rule, side, DEPTHS, sites, *masks)
            sure, still_open = np.unpackbits(masks.view(np.uint8), 1, bitorder="little") == 1
            bonds = bond[particles + m - left] * bond[particles + m - right]
            threshold = 2**16 * share * site[m] * bonds
            assert (depth[sure] + 1 <= threshold + rules.ROUNDING).all()
            assert (depth[~sure & ~still_open] >= threshold - 2 * rules.ROUNDING).all()
            assert still_open.mean() < 0.1
