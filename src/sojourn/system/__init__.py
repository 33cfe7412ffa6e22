"""What a Model means: its equations between switches, its events, and what is checked and recorded."""
