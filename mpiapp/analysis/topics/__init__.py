"""The analyses. Every file here is imported, and registers its `mpiapp.analysis.topic.Topic`."""
