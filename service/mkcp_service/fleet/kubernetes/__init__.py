"""Turns what kubectl printed into a fleet. It reads files, and never asks a cluster."""
