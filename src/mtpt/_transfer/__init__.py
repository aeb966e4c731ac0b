"""From the options of a `MassTransfer`, and positions, to a step on one of the fast paths."""
