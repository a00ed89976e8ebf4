"""Better angles for the gates of a Trotter circuit: published splittings as starts, tuned on patches."""
