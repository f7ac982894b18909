"""What a solve returns, as frozen values."""
