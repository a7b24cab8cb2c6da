"""Learns an evidence model. The labels of its regression come from one of four places.

- `self_training`: from expectation maximisation, and then from the entities that the model makes.
- `rivals`: under one-to-one, a record's best pair is taken as true and its others as false.
- `supervised`: from the user's truth.
- `answers.refit`: from a fit that the answers of ``terids review`` have corrected.
"""
