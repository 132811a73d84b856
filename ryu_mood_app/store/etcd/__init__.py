"""Keeps a cluster's state, members and switch owners in etcd. Keys, under `etcd_prefix`:

    live/format          the format's version and the cluster's secret
    live/head            id of the last journal entry; every write swaps it
    live/snapshot        the whole state, as of one entry
    live/owners          each switch's owner and generation id, written by the leader
    live/epoch           the last epoch that was logged
    live/node/NAME       a node's switches; leased. The oldest node leads
    live/turn/NAME       a node that lost a race to write and goes next; leased
    live/report/NAME     where a node's report is; leased
    journal/NUMBER       one commit
    parts/NUMBER/ID/N    chunks of a commit or a snapshot too large for one request
    reports/LEASE/...    chunks of a report; leased
    probe                named in a put that is never run, to learn whether etcd has room

`live/` is small and is read whole, at one revision, whenever the watch says that it has changed and at least
twice a second. So compaction and reconnects cannot make a node miss a change. journal.py has the theory.
"""
