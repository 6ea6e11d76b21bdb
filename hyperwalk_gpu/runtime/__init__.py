"""Devices, memory budgets, progress and limits: what every other folder may use."""
