"""Runs the benchmark programs, and turns their results into tables and plots."""
