"""Models and fitting problems in the formats of other programs: SBML and PEtab."""
