"""Other tools' files and objects, in and out: circuits, operators, states, schedules and counts."""
