"""Proved upper bounds."""
