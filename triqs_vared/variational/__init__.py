"""The Peierls-Feynman-Bogoliubov functional and its minimizers."""
