"""The analysis of other programs' tables of fluxes."""
