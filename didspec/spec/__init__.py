"""YAML to a typed spec that remembers where each value was written."""
