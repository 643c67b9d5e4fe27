"""Draw the charts that the topics describe. This is the only package that imports matplotlib."""
