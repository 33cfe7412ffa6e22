"""Each option, declared once in `verbs.py`. Nothing here imports NumPy, so that asking for help stays instant.

A declaration gives the flag and its help, how its text is read, the check of its value, its line in the function's
docstring and in `docs/options.md`, and its name in the messages that Python callers read.
"""
