"""For every 16-bit chance, a rule or a dealer is either right or leaves the lane open."""

import numba
import numpy as np
import pytest

from mpiapp.engine.pack import bounds as rules
from mpiapp.engine.pack import permutation as deck
from mpiapp.engine.simd.vector import aligned, bits, load
from tests.engine.cases import custom_rate, explosive, pfss, tunable, zero_range, zrp

CHANCES = aligned(2**11, np.uint16)
CHANCES[:] = np.arange(2**16).reshape(-1, 32)


@numba.njit
def verdicts(rule, two_way, chances, sites, out):
    for row in range(len(chances)):
        around = load(sites, 0), load(sites, 1), load(sites, 2)
        ahead, behind, still_open = rules.decide(rule, two_way, load(chances, row), around)
        out[0, row], out[1, row], out[2, row] = (
            bits(ahead),
            bits(behind) * two_way,
            bits(still_open),
        )


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.505, 0.495), (0.999, 0.001), (1.0,)])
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
    rule, (site, bond) = rules.rule_for(rates, shares), rates.hop_tables
    assert isinstance(rule, kind)
    heights = [*range(36), 47, 48, 207, 208, 223, 224, 255, 256, 4000, 32_768, particles]
    sites, masks, chance = aligned(3, np.uint16), np.zeros((3, 2**11), np.uint32), np.arange(2**16)
    rng = np.random.default_rng(1)
    for m in heights * 2:
        left, right = np.clip(m + rng.choice([-999, -16, -1, 0, 1, 15, 17], 2), 0, particles - m)
        sites[:] = [[m], [left], [right]]
        verdicts(rule, len(shares) == 2, CHANCES, sites, masks)
        *sure, still_open = np.unpackbits(masks.view(np.uint8), 1, bitorder="little") == 1
        hop = 2**16 * site[m] * bond[particles + m - left] * bond[particles + m - right]
        for hops, depth, share in zip(sure, (chance, chance[::-1]), (*shares, 0), strict=False):
            assert (depth[hops] + 1 <= share * hop + rules.ROUNDING).all()
            assert (depth[~hops & ~still_open] >= share * hop - 2 * rules.ROUNDING).all()
        assert still_open.mean() < 0.1


@numba.njit
def deals(dealer, sites, out):
    around = load(sites, 0), load(sites, 1), load(sites, 2)
    for draw in range(2**16):
        hops, still_open = deck.deal(dealer, draw, around)
        out[0, draw], out[1, draw] = bits(hops), bits(still_open)


DEALT = (
    deck.DECK[np.arange(2**16)[:, None] % 4096 + np.arange(32)] + np.arange(2**16)[:, None] // 4096
)
"""``[draw, lane]``: the chances."""


def test_each_lane_is_dealt_every_chance_once():
    assert (np.arange(2**16) == np.sort(DEALT, axis=0).T).all()


@pytest.mark.parametrize(
    ("model", "particles", "kind"),
    [
        (zrp(5), 65_000, deck.Ceilings),
        (zrp(5), 200_000, deck.Ceilings),
        (
            zero_range({"model": "custom", "rate": "1 + 9e4 / (9e4 + m)"}, None),
            200_000,
            deck.Ceilings,
        ),
        (zrp(-0.5), 65_000, deck.Dealt),
        (pfss(), 65_000, deck.Cases),
        (pfss(-1, -0.5), 200_000, deck.Cases),
        (tunable(0.6, 0.3), 65_000, deck.Dealt),
        (explosive(0.5, 2), 3000, deck.Dealt),
    ],
)
def test_dealers_bracket_the_threshold(model, particles, kind):
    rates = model.spec(sites=3, particles=particles, p_left=1, duration=1).system.rates
    dealer, (site, bond), (target, _) = (
        deck.dealer_for(rates),
        rates.hop_tables,
        rates.target_tables,
    )
    assert isinstance(dealer, kind)
    sites = aligned(3, np.uint16 if particles <= 65_000 else np.uint32)
    masks, rng = np.zeros((2, 2**16), np.uint32), np.random.default_rng(1)
    large = [58, 255, 256, 4000, 32_767, 32_768, 65_534, 65_535, 65_536, 65_537, 131_072, particles]
    for heights in ([0, 1, 2, 3], range(32), large):
        m = np.resize(np.minimum(heights, particles), 32)
        near = np.clip(m + rng.choice([-999, -16, -1, 0, 1, 17], (2, 32)), 0, particles - m)
        sites[:] = m, *near
        deals(dealer, sites, masks)
        hops, still_open = np.unpackbits(masks[..., None].view(np.uint8), 2, bitorder="little") == 1
        hop = 2**16 * site[m] * bond[particles + m - near].prod(axis=0) * target[near[0]]
        assert (hop + rules.ROUNDING >= DEALT + 1)[hops].all()
        assert (hop - 2 * rules.ROUNDING <= DEALT)[~hops & ~still_open].all()
        assert still_open.mean() < 0.1
