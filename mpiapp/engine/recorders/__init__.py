"""What is recorded while a batch runs: curves, or passage times alone."""
