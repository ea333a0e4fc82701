"""Design specs and their bit-exact integer models. Nothing here imports Amaranth."""
