"""Searches that suit small problems, and can prove a bound."""
