"""From a noise-free function of imaginary frequency to its smooth spectrum."""
