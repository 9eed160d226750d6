"""A study: protocols, pipelines, and the study folder that lets it resume."""
