"""Version 1 of the pack engine's streams in plain Python, on NumPy's own SFC64."""

import math

import numpy as np

from mpiapp.engine.streams import Purpose, seed_sequence

WORD = 2**64


def numpy_sfc64(words, count):
    generator = np.random.SFC64()
    state = np.array([*words, 1], np.uint64)
    generator.state = generator.state | {"state": {"state": state}}
    return generator.random_raw(count)


def splitmix64(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % WORD
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
    return z ^ z >> 31


def pack_trials(spec, start, trials):
    """The configurations ``[lane, site]`` of batch 0, and the trials that needed more bits."""
    system, rates = spec.system, spec.system.rates
    words = seed_sequence(spec.stream_key, 0, Purpose.DYNAMICS).generate_state(49, np.uint64)

    def eight_streams(seeds, dtype):
        columns = [numpy_sfc64(column, trials) for column in seeds.reshape(3, 8).T]
        return np.stack(columns, axis=1).view(dtype)

    def fine(trial, place):
        return (splitmix64(int(words[48]), 64 * trial + place) >> 11) / 2**53

    chances, draws = eight_streams(words[:24], "<u2"), eight_streams(words[24:48], "<u4").ravel()
    share, step = max(system.p_left, 1 - system.p_left), -1 if system.p_left >= 0.5 else 1
    m, size, close_calls = start.astype(np.int64), system.sites, 0
    for trial in range(trials):
        site = (int(draws[trial]) * size + math.floor(fine(trial, 32) * size)) >> 32
        close_calls += site != int(draws[trial]) * size >> 32
        ahead, behind = (site + step) % size, (site - step) % size
        level = system.particles + m[:, site]
        bonds = rates.log_bond[level - m[:, ahead]] + rates.log_bond[level - m[:, behind]]
        hop = np.exp(rates.log_site[m[:, site]] + bonds) / rates.u_max
        x = chances[trial] / 2**16
        for edge in (share * hop, 1 - (1 - share) * hop):
            for lane in np.flatnonzero(np.floor(edge * 2**16) == chances[trial]):
                x[lane] = (int(chances[trial, lane]) + fine(trial, int(lane))) / 2**16
                close_calls += 1
        forward, backward = x < share * hop, x >= 1 - (1 - share) * hop
        m[:, ahead] += forward
        m[:, behind] += backward
        m[:, site] -= forward | backward
    return m, close_calls
