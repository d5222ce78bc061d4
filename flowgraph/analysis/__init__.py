"""The whole job as one function, for the command line and for notebooks."""
