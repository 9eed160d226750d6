"""Recordings as a lab keeps them: found in a folder, opened through MNE, and cut into trials."""
