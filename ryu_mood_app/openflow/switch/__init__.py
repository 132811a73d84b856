"""Keeps one switch connected, and makes it hold the plan. Private. Start at connection.py.

- Its life: connection, connection_state, takeover, reconcile_loop, async_messages, ownership, mastership.
- Talking to it: channel, batches, switch_errors, features, timekeeping.
- Making it hold the plan: reconciler, desired_state, flow_sender, meter_sender, back_off, rollout.
- Finding what is wrong with it: switch_faults, inspector, foreign_reader, port_rates.
- Links and hosts: discovery_agent, probe_loop, topology_cache, host_search, absent_switches.
"""
