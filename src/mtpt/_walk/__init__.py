"""The ways in which a `RandomWalk` takes a step."""
