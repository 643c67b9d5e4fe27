"""The type of the key `edges`."""

from mpiapp.physics.lattice import Lattice

Network = Lattice
