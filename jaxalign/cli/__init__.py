"""The command line: arguments in, one library call, and one line for an error."""
