"""Functions from Model to Model."""
