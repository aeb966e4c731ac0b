"""The warnings of mass transfer."""
