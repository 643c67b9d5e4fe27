"""The pack engine, with one file for each stream version."""
