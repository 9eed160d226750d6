"""A study: protocols, pipelines, and the run folder that lets it resume."""
