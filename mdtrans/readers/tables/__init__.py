"""Reading other programs' tables of fluxes."""
