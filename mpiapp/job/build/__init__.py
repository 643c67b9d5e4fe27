"""Typed values become checked specifications of ensembles."""
