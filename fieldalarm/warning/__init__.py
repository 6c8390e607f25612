"""From a forecast to a score, a threshold and a state, for a whole record and for a live step alike."""
