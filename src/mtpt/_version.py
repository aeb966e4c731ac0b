"""The release, which batches record also where the package is not installed."""

VERSION = "0.4.0"
