"""Learns from pairs that a person has answered with yes or no.

Such pairs are too few to fit settings to, and were not drawn at random. So they correct the fit
that was found without them.

- `given`: the answers, from a file of decisions.
- `guess`: what that fit says of each pair, and the pair's comparison pattern.
- `correction`: how the answers change that, for every pair whose pattern is like an answered one's.
- `refit`: the settings that follow the corrected guess best.
"""
