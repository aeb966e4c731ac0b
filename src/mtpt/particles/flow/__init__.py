"""Groundwater flow in time: its stress periods, the water that enters, and pathlines."""
