"""Bootstrap errors, fits and collapses of plain arrays. Nothing here knows any physics."""
