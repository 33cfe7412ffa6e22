"""One file or folder per verb: a Model in, a Result out."""
