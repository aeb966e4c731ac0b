"""Runs any experiment: settings, batches, tables and records. Private, like all but `mtpt`."""
