"""Results and advice in words, shared by the terminal, notebooks and the HTML report."""
