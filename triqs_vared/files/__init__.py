"""The file format of a result, and its migrations."""
