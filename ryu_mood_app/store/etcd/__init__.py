"""The store of a cluster. Keys, under `etcd_prefix`:

    live/format          the format's version and the cluster's secret
    live/head            id of the last journal entry; every write swaps it
    live/snapshot        the whole state, as of one entry
    live/owners          each switch's owner and generation id, written by the leader
    live/epoch           the last epoch that was logged
    live/node/NAME       a node's switches; leased. The oldest node leads
    live/turn/NAME       a node that lost a race to write and goes next; leased
    live/report/NAME     where a node's report is; leased
    journal/NUMBER       one commit
    parts/NUMBER/ID/N    pieces of a commit or a snapshot too large for one request
    reports/LEASE/...    pieces of a report; leased
    probe                written to learn whether etcd takes writes again

`live/` is small and is read whole, at one revision, whenever the watch says that it has changed. No event
is ever replayed, so compaction and reconnects cannot make a node miss one.
"""
