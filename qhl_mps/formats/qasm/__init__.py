"""OpenQASM 2 and 3: the text, its values, its gates, and the interpreter."""
