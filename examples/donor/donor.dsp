BEGIN options
END options

BEGIN griddata
  alh
    CONSTANT       1.00000000
  ath1
    CONSTANT       0.01000000
END griddata

