"""The pack engine: one trial for many trajectories at once, in the lanes of a vector register.

Each stream version has its own file. They differ in what the lanes of a pack share:

- `version1` shares the site of each trial.
- `version2` shares the site and the neighbour.
- `version3` shares these and the random numbers that decide the hop.

docs/pack-engine.md follows one trial through the newest version.
"""
