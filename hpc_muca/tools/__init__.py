"""The commands that run no Markov chain: plan, bench, measure and convert."""
