"""From a study to use: a decoder that is fitted on everybody, saved, and applied to a new person."""
