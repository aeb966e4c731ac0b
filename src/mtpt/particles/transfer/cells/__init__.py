"""Eq. 8 as direct sums over neighbours. This path covers every option."""
