"""Kind `sail-design`: formations that keep their shape with no steering."""
