"""States, steps, flows and rewards, and the kernel that runs them. Knows no disease and no file."""
