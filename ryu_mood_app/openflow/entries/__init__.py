"""The flow entries that a plan calls for, and the audit of other apps' entries. Private.

- `pipeline` names the tables and the bits of metadata, and `tags` the numbers that stand for ports there.
- `forwarding` and `metering` build the entries of built-in forwarding, and `external` those beside another
  app. A demand's are made from its `placement`, and `taps` says when they take samples.
- `flows` holds the entries that a switch should have, and checks them against what it lists.
- `foreign_audit` judges other apps' entries, with the help of `overlap`.
"""
