"""The public Model and the verbs: options are read here, and the work is done below."""
