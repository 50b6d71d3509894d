"""What is particular to surveys: randoms, a local line of sight, and the window."""
