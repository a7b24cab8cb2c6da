"""Results that are revised as records change: those under upsert or best. Start at `results`.

They are always those that the records now in the window would give, so an answer is reported at
once and retracted when it no longer holds. `partners` chooses among a record's pairs, `entities`
keeps ids through merges and splits, and `events` makes the table.
"""
