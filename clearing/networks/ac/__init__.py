"""The AC network: the power flow in polar form, on MATPOWER's pi model of a line."""
