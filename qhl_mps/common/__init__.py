"""What every room needs and no room owns: errors, limits, settings objects, threads, memory and files."""
