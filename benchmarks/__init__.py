"""Speed, memory and accuracy measurements. The Makefile runs them."""
