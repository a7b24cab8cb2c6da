"""Tunes a weighted Jaccard similarity and its threshold. Start at `tuner`."""
