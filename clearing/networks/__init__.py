"""The network models: how injections become flows, and which limits the flows must keep."""
