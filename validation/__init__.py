"""Reproduce five papers, and check the size of every test. `python -m validation` writes docs/validation.md."""
