"""Formation keeping: the parts of its closed loop, and the built-in controllers."""
