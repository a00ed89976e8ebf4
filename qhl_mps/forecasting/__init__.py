"""The error of a whole circuit, from small patches that are run exactly. No files, and no reading of gates."""
