"""The studies behind the docs: thin callers of the library."""
