"""Turn the parsed values of a job into checked specifications of its ensembles."""
