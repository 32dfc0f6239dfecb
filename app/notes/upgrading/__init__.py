"""For someone who depends on a vocabulary: the terms that their files use, and replacing them."""
