"""Matrix product states on finite and infinite chains."""

from .. import compiling as compiling  # before quimb, whose compiled functions need a cache too
