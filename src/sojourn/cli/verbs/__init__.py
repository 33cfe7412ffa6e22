"""A module per verb, found by listing this folder.

Its docstring is its help, and the first line of that is its entry in `sojourn --help`. It has `configure(parser)`,
which adds the flags (see `cli.options`; `--json` is already there), and `run(args) -> Result | str`. It imports
`sojourn.api` inside `run`, so that asking for help stays instant. Printing and writing files are not its job.
"""
