"""The meters of one switch: which are wanted, at what rates, and what they have counted. Private.

Here *share* means this switch's part of a demand's share, in whole kbit/s (`Plan.kbit_at`). That is all of it
unless the demand enters at several switches. A quiet lender has no share, and its open meter stands for one.
A meter's *rate* is where the switch starts to drop. These steps
lead from one to the other, and each can leave the rate off the share:

    share
      |  lagging.py      Where many shares move by a hair, a meter keeps its last one: 0.5% either way.
      |                  A busy lender's keeps it within 5%, until its share rests.
      |  offload.py      Lower by the headers that the wire carries and the meter does not count.
    target
      |  pacing.py       Lower for a time, to take back the buckets that rewrites have refilled.
    rate
      |  meter_audit.py  The switch may round the rate either way.
    listed rate

A meter also stays at its old rate while the switch refuses the new one (`confirmed_meters`). One that has
the right rate passes less if its bucket is too small (`bucket_size`, `starvation`).

Each concern keeps a record of numpy columns with a row for each meter, which only its own module writes.
`meter_table` holds the records. `meter_writer` takes a plan down the steps above, and `counters` hands each
reading of the switch's counters to the records that learn from it. Nothing here reads the clock.

Names say kbit. For the few meters that count packets, read packets instead.
"""
