"""Compiled loops. Nothing else in nhtn is compiled, and these import nothing from outside this folder."""
