"""Mass transfer in which each particle has a kernel of its own."""
