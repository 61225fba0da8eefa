"""Files in and out: cases, MATPOWER grids, tables of orders, GME's downloads and exports."""
