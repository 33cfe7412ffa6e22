"""Phase 4 for a large model: strata stay arrays, so that its size in memory is that of its text and its tables.

This holds for a *regular* model, in which each name has all its strata. Any other is written out.
"""
