"""What a solve returns, as frozen values, and their file format."""
