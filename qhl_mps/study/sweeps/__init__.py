"""Many variations of one run file, computed into one folder."""
