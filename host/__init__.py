"""The command line, the Python API, recordings, scoring, the report and the board driver."""
