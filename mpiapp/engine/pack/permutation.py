"""The chances of stream version 2: 16 random bits serve all 32 lanes.

The numbers below 4096 lie in a shuffled ring, the *deck*. Twelve bits cut it, and the lanes are
dealt the next 32 cards, which lead their chances; the other four bits follow in every lane. The cut
is uniform and fresh, so a lane's chances are exactly uniform and independent, whatever the order of
the deck. The shuffle only keeps the lanes from resembling each other.

Since the deck never changes, what a card decides can be worked out beforehand.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.interface import implements
from mpiapp.engine.pack.bounds import ONE, ROUNDING, Rule, Sites, Steps, decide, rule_for
from mpiapp.engine.simd.vector import LANES, Mask, less_signed, load_from, minimum, truncate, where
from mpiapp.jit import inline
from mpiapp.physics.model import Rates

CARD_BITS = 12
"""More cards would leave fewer lanes open, but crowd the sites out of the first cache."""
CARDS = 2**CARD_BITS
SPAN = ONE // CARDS
"""The chances that begin with one card."""

_SHUFFLED = np.argsort(np.random.SFC64(0).random_raw(CARDS))
DECK = (SPAN * np.r_[_SHUFFLED, _SHUFFLED[:LANES]]).astype(np.uint16)
"""Each card's least chance. The first cards come again at the end, so that no deal wraps."""
SECOND_ROW = np.uint64(len(DECK))


class Ceilings(NamedTuple):
    """A zero-range rate that falls with ``m``: a card lets all occupations up to some one hop."""

    ceilings: Array
    """For each card, the largest ``m`` that surely hops; then the largest that might."""
    sign: int
    """The top bit, which is flipped on both sides for a signed comparison."""


class Cases(NamedTuple):
    """The rates of `Steps`, which know six cases: a card has a bit for each."""

    cases: Array
    """For each card, a byte of the cases that surely hop above a byte of the open ones."""


class Dealt(NamedTuple):
    """Any other rate: deal the chances, and ask a rule."""

    rule: Rule
    deck: Array


Dealer = Ceilings | Cases | Dealt


def dealer_for(rates: Rates) -> Dealer:
    if rates.zero_range:
        thresholds = ONE * rates.hop_tables[0][1:]
        low = np.minimum.accumulate(thresholds)
        high = np.maximum.accumulate(thresholds[::-1])[::-1]
        if (high - low).max() < SPAN:
            sure = np.searchsorted(-low, -(DECK + (SPAN + ROUNDING)))
            possible = np.searchsorted(-high, -(DECK - ROUNDING))
            # Wide lanes are cut off at ONE - 1, which must stand for all occupations from there.
            sure[(sure >= ONE - 1) & (sure < len(low))] = ONE - 2
            ceilings = np.minimum(np.r_[sure, possible], ONE - 1).astype(np.uint16)
            return Ceilings(ceilings ^ np.uint16(ONE // 2), ONE // 2)
    rule = rule_for(rates, (1.0,))
    if isinstance(rule, Steps):
        # Each edge is short of its threshold by 1 or less.
        edges, cards = rule.edges[0, 1:7].astype(int), DECK[:, None].astype(int)
        sure, possible = cards + SPAN <= edges, cards <= edges
        places = np.r_[15:9:-1, 7:1:-1]
        return Cases((np.c_[sure, possible ^ sure] @ 2**places).astype(np.uint16))
    return Dealt(rule, DECK)


@inline
def _cut(draw: Any) -> Any:
    return np.uint64(draw) % np.uint64(CARDS)


@inline
def chance_of(draw: Any, lane: int) -> Any:
    """The first 16 bits of a lane's chance, from the trial's 16."""
    return np.int64(DECK[_cut(draw) + np.uint64(lane)]) + (np.int64(draw) >> CARD_BITS)


def deal(dealer: Any, draw: Any, sites: Sites) -> tuple[Mask, Mask]:
    """The lanes that surely hop ahead, and the others that are open."""
    raise NotImplementedError("compiled code only")


@implements(deal, Ceilings)
def _ceilings(dealer: Any, draw: Any, sites: Sites) -> tuple[Mask, Mask]:
    # Taking 1 away wraps an empty site around to above every ceiling.
    below = truncate(minimum(sites[0], ONE - 1)) + (dealer.sign - 1)
    hops = less_signed(below, load_from(dealer.ceilings, _cut(draw)))
    return hops, hops ^ less_signed(below, load_from(dealer.ceilings, _cut(draw) + SECOND_ROW))


@implements(deal, Cases)
def _cases(dealer: Any, draw: Any, sites: Sites) -> tuple[Mask, Mask]:
    here, ahead, behind = sites
    # Shift each lane's case to the top of both bytes. An empty site clears them.
    cases = load_from(dealer.cases, _cut(draw)) * truncate(minimum(here, 2))
    cases = where(here > ahead, cases << 2, cases)
    cases = where(here > behind, cases << 2, cases)
    return cases >= ONE // 2, cases << 8 >= ONE // 2


@implements(deal, Dealt)
def _dealt(dealer: Any, draw: Any, sites: Sites) -> tuple[Mask, Mask]:
    chance = load_from(dealer.deck, _cut(draw)) | (np.int64(draw) >> CARD_BITS)
    hops, _, still_open = decide(dealer.rule, False, chance, sites)
    return hops, still_open
