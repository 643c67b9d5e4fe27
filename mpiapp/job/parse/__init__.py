"""Text and files become typed values. Nothing here knows any physics."""
