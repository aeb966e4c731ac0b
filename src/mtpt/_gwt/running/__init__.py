"""Planning and running transport models on particles."""
