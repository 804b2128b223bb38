"""All that knows pandapower: our tables, the adapters that read a net, and the results."""
