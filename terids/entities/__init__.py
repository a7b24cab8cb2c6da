"""Changelog, one-to-one and entities: events that depend on earlier pairs. Start at `ledger`.

`record_table` holds the window's records as rows. Each query has its `query_results`: the pairs
between those rows (`pair_graph`), the chosen partners (`one_to_one`) and the `clusters`. Where a
match need not join its records, `groups` decides, by `cohesion` and `conflicts`. For whole
tables, `best_first` applies the same rules to all pairs at once. Where a later record can change an
answer, `revised` takes the place of `window_queries` and its `query_results`.

Events are ordered by *moment*, which is a row number: at moment m, the record of row m arrives.
Records that leave the window at moment m do so just before it arrives.
"""
